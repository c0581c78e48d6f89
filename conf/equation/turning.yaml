# Each coordinate grows or decays at a rate of its own, so the direction in which u varies turns with t.
name: turning
f: sin(u)
g: 3 * cos(sum(x) / sqrt(d))
mu: rates * x
sigma: 1
T: 1
xi: 0
params:
  rates: linspace(-3, 1, d)
