"""The search for the best of a model's minima."""
