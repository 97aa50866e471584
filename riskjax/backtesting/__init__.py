"""Coverage tests and walk-forward runs."""
