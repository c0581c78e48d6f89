"""Derivatives of u(0, ξ) and ladders of values, from reruns of a solver on the same random numbers."""
