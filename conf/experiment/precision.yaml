# @package _global_
# True error against seconds, for both solvers at several budgets and for MLP to a tolerance.
defaults:
  - override /ds: accurate
name: precision
equations: [allen_cahn, black_scholes, ridge]
dimensions: [100]
methods: [mlp, ds, mlp_tol]
n_max: 7
mlp_tol:
  tolerances: [1e-2, 1e-3, 1e-4, 1e-5]
  max_seconds: 10
compare:
  stratified: true
  presets: [fast, default]
