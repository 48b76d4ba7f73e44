"""The investor's question: which tariff, how many cars, or a stationary battery instead."""
