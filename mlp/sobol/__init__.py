"""Scrambled Sobol points for the root's sums: the tables and the machine for `mlp.kernel.sobol`."""
