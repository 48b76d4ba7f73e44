"""One linear programme for each scenario: the fleet, and the markets on its totals."""
