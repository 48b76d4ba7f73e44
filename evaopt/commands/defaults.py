"""Defaults that the command line shows in its help, so this stays light."""

COMPARED = ("expected-value", "stochastic", "robust", "direct", "perfect-information")
