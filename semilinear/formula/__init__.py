"""The formula language: text and NumPy functions to trees, and algebra on those."""
