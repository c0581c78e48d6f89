# Mutation and selection: u is the density of a trait whose fitness is -|x|²/2, and it stays normal.
# y has the density g, so f divides by that density to integrate over all of space.
name: replicator
d: 10
f: u * (-sum(x**2) / 2 + u(y) * sum(y**2) / 2 * (2 * pi * v) ** (d / 2) * exp(sum(y**2) / (2 * v)))
g: exp(-sum(x**2) / (2 * v)) / (2 * pi * v) ** (d / 2)
mu: 0
sigma: s
T: 1
xi: 0
y: normal(0, sqrt(v))
params:
  s: 0.1
  v: 0.05
solution: >-
  exp(-sum(x**2) / (2 * s) * (s + v * tanh(s * (T - t))) / (v + s * tanh(s * (T - t))))
  * ((s + v * tanh(s * (T - t))) / (v + s * tanh(s * (T - t))) / (2 * pi * s)) ** (d / 2)
