"""A result as one page: sentences, tables and charts."""
