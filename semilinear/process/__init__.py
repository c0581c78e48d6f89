"""The forward process X: its law, the times at which its formulas change, and its paths in NumPy."""
