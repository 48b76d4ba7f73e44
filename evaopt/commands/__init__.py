"""One function for each command. The command line shows the defaults below in its help, so this stays light."""

COMPARED = ("expected-value", "stochastic", "robust", "unmanaged", "direct", "perfect-information")
DEFAULT_POLICY = "stochastic"
