"""For authors of plugins: a package to start from, and a check of what they made of it."""
