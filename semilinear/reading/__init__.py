"""Readers that turn what a user wrote into checked numbers and formulas."""
