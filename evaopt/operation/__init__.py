"""Living through real days: bidding, steering the cars step by step, and settling."""
