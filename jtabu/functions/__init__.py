"""A user's function, made callable from a compiled search."""
