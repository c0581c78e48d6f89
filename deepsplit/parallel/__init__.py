"""Tasks side by side, on threads or in helper processes, and the count of their work."""
