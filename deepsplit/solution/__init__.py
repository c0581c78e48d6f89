"""The whole solution u(t, x), as `deepsplit.fit` learns, checks and stores it."""
