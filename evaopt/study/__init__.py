"""The study file and its horizon."""
