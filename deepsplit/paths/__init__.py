"""The forward process X."""
