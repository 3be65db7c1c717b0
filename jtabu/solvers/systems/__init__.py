"""The methods for systems of equations and inequalities."""
