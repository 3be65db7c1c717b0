"""Fitting a model to data: `curve_fit`, and what it can say of the answer."""
