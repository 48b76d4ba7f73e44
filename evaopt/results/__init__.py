"""The result dataset, its file, and the tables made from it."""
