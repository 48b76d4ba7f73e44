"""Ready-to-run studies on synthetic data."""
