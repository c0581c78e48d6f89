"""The check that the `solution` of an equation solves it."""
