# hjb_ridge along a unit vector whose coordinates all differ.
name: tilted_hjb
d: 100
f: -sum(z**2) / 2
g: cos(a @ x)
mu: 0
sigma: 1
T: 1
xi: 0
params:
  a: sqrt(2 / d) * cos(0.5 * pi * (arange(d) + 0.5) / d)
