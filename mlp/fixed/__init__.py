"""Runs at a fixed level n, which are the paper's estimator wherever that applies."""
