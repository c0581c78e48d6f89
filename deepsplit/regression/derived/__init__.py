"""A few numbers that nearly determine u(t, x), derived from the equation's formulas and its paths."""
