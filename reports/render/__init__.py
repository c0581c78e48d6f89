"""The tables and figures of an experiment, and the formats that they are written in."""
