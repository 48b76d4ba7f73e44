"""The energy market."""
