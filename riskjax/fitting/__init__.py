"""From returns to a model."""
