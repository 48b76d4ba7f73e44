"""One scenario at a time: what a search asks of it, and the solver that answers."""
