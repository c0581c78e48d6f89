# An Allen-Cahn reaction, with the source that makes a chosen u solve it. u couples each coordinate to its
# neighbour, reduces to no one variable, and varies over the paths at every d.
# At xi = 0, u would be 1 by symmetry, with or without f.
name: chain
f: >-
  u - u**3 - (1 + sum(sin(x + roll(x, 1) + t) * signs)) + (1 + sum(sin(x + roll(x, 1) + t) * signs))**3
  + sum((decay * sin(x + roll(x, 1) + t) - cos(x + roll(x, 1) + t)) * signs)
g: 1 + sum(sin(x + roll(x, 1) + T) * signs)
mu: 0
sigma: 1
T: 1/2
xi: cos(pi * arange(d)) * (arange(d) + 0.5) / sqrt(d)
params:
  signs: cos(pi * arange(d)) / (2 * sqrt(d))
  decay: where(d > 1, 1, 2)
solution: 1 + sum(sin(x + roll(x, 1) + t) * signs)
