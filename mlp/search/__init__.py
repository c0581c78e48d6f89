"""The search for an answer to a tolerance."""
