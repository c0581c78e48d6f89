"""The scheme: learned backwards in time, and corrected along paths that run forwards."""
