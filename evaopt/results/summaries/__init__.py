"""What a result says: headline figures, intervals and plain sentences."""
