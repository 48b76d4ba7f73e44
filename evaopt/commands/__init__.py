"""One function for each command. The command line shows the defaults below in its help, so this stays light."""

# The functions' default. Programs count on its length and order, so only the command line adds the fair baseline.
COMPARED = ("expected-value", "stochastic", "robust", "direct", "perfect-information")
TABULATED = ("expected-value", "stochastic", "robust", "unmanaged", "direct", "perfect-information")
DEFAULT_POLICY = "stochastic"
