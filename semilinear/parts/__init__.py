"""The optional parts of an equation, each with its reader."""
