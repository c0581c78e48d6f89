"""Algebra that turns a problem in d dimensions into problems that are small enough to solve on a grid."""
