"""Risk measures, the risk profile and risk contributions."""
