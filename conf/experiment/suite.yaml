# @package _global_
# Every method on every class of problem, against the clock. docs/suite.md explains it.
defaults:
  - override /ds: accurate
name: suite
methods:
  - mlp_tol
  - ds_tol
  - ds
  - deep_bsde
  - mlp_original
  - mlp_gradient
  - ds_original
  - longstaff_schwartz
  - sobol
  - monte_carlo
runs: 10 # at most; a slow effort gets three
n_max: 8
dimensions: [100] # for an equation that is not listed below, and has no d of its own
mlp_tol:
  tolerances: [5e-2, 2e-2, 1e-2, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 5e-5]
  max_seconds: 86400 # the suite's own limit stops it
ds_tol:
  tolerances: [3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4]
  max_seconds: 86400
compare:
  presets: [fast, default]
  fits: [fast, default]
suite:
  problems:
    # Strongly nonlinear, in all d coordinates
    - gompertz d=100
    - gompertz d=1000
    - two_scales d=100
    - rough_control d=1000
    - spin_chain d=100
    - indifference d=100
    # Problems that reduce
    - hidden_allen_cahn d=100
    - drift_uncertainty d=100
    - mixture_hjb d=100
    - jump_ridge d=100
    # Dates
    - bermudan_max_call d=5
    - american_put d=100
    - risky_bermudan d=100
    - autocall d=5
    # The four of Becker et al.
    - allen_cahn d=1000
    - sine_gordon d=100
    - heat_system d=100
    - black_scholes d=100
    # Walls and a non-local term
    - competition d=10
