"""Runs and grids as records, and the files that keep them."""
