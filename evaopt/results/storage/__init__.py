"""Results, tables and journals on disk."""
