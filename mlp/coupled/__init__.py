"""The estimator of `mlp.kernel.coupled`, which starts from an initial guess."""
