# Beck et al., arXiv 1907.03452. The gradient of g is unbounded at xi.
name: hjb_root
f: -sum(grad(u)**2)
g: sum(x**2) ** 0.25
mu: 0
sigma: sqrt(2)
T: 1
xi: 0
