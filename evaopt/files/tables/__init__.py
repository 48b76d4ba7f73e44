"""Finding the table in a file, and the layout that says what its columns mean."""
