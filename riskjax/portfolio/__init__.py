"""From a model to weights."""
