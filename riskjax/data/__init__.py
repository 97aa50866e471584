"""Users' files in, saved models in and out, and the sample data."""
