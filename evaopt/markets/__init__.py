"""What a market plugin is, what it builds with, and how it is found."""
