# The control of a chain of angles, each of which interacts with its neighbours. It needs d of at least 2.
name: spin_chain
d: 100
f: -sum(z**2) / 2
g: 2 * sum(cos(x[1:] - x[:-1]) - exp(-T)) / sqrt(d)
mu: 0
sigma: 1
T: 1/2
xi: 0
