"""From stored runs to errors, claims and verdicts."""
