"""One conditional expectation, learned from a sample."""
