"""A distribution feeder: its exact power flow, and linear limits on the cars that stand in for it."""
