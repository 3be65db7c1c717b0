"""The default solver on problems with integers or choices."""
