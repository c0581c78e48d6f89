"""What acts on u at a time of the grid, between two steps of the diffusion."""
