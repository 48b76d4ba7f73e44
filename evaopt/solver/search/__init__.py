"""The search by decomposition: progressive hedging opens it, cuts finish it, and rounding makes its bids whole."""
