"""Bid electric-vehicle fleets into power markets under uncertainty."""
