"""Methods to compare with. Each file is written as a user's method is, and is selected by its name."""
