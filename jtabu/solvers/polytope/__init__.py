"""The methods that walk over the vertices of a polyhedron."""
