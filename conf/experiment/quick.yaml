# @package _global_
# The paper's table up to n = 6, in under two minutes.
name: quick
equations: [allen_cahn]
n_max: 6
compare:
  stratified: true
  presets: [fast]
