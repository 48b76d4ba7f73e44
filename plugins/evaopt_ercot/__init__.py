"""ERCOT."""
