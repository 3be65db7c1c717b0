"""The search without gradients: a portfolio of methods that take turns. `rounds` runs them."""
