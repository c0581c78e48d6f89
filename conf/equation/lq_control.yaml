# Linear-quadratic control with a cost of its own for each coordinate, so it reduces to no one variable.
name: lq_control
f: -sum(z**2) / 2
g: sum(costs * x**2)
mu: 0
sigma: 1
T: 1
xi: 0
params:
  costs: 0.5 / (1 + arange(d))
solution: sum(costs * x**2 / (1 + 2 * costs * (T - t)) + log(1 + 2 * costs * (T - t)) / 2)
