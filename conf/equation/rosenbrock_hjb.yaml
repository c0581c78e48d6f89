# After the HJB equation of Hu et al. (stochastic dimension gradient descent), whose g couples neighbours. The weights
# are spread evenly over [1/2, 3/2], and not drawn. It needs d of at least 2.
name: rosenbrock_hjb
d: 100
f: -sum(grad(u)**2)
g: log(1 + sum(a[:-1] * (x[:-1] - x[1:])**2 + b[:-1] * x[1:]**2))
mu: 0
sigma: sqrt(2)
T: 1
xi: 0
params:
  a: 0.5 + mod(sqrt(2) * (arange(d) + 1)**2, 1)
  b: 0.5 + mod(sqrt(3) * (arange(d) + 1)**2, 1)
