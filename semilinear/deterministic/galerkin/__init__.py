"""The solve in one variable: discontinuous Galerkin in space, and Radau IIA in time."""
