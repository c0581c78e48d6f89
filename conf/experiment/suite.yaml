# @package _global_
# Every method on every class of problem, against the clock. docs/suite.md explains it.
defaults:
  - override /ds: accurate
name: suite
methods: [mlp_tol, ds, mlp_original, mlp_gradient, ds_original, deep_bsde, monte_carlo]
runs: 10 # at most; a slow effort gets three
n_max: 8
mlp_tol:
  tolerances: [5e-2, 2e-2, 1e-2, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 5e-5]
  max_seconds: 86400 # the suite's own max_seconds stops it
compare:
  presets: [fast, default]
suite:
  problems:
    # The four of Becker et al.
    - allen_cahn d=100
    - sine_gordon d=100
    - heat_system d=100
    - black_scholes d=100
    # Other standard problems
    - allen_cahn_short d=100
    - allen_cahn_max d=100
    - default_risk d=100
    - counterparty_risk d=100
    # Long horizons, and solutions that vary over the paths
    - allen_cahn d=10 T=3
    - ridge d=100
    - damped d=100
    - wave d=100
    - turning d=100
    - max_call d=100
    - chain d=100
    # Paths that need time steps
    - heston d=2
    # A gradient in f
    - hjb d=100
    - hjb d=100 params.lam=10
    - hjb_ridge d=100
    - burgers d=100
    - drift_uncertainty d=100
    - call_spread d=1
    - differing_rates d=100
    - lq_control d=100
    # Walls
    - reflected d=10
    - absorbed d=100
    - barrier_call d=1
    # Jumps
    - merton d=100
    - jump_ridge d=100
    # Non-local terms
    - competition d=10
    - nonlocal_sine_gordon d=10
