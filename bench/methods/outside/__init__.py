"""Methods that users write: how their code is found and loaded, called, and what it may return."""
