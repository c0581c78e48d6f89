"""How much to train and to sample: by a preset, or to a tolerance."""
