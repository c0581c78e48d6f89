# Beck et al., arXiv 1907.03452. The gradient of g is unbounded at xi.
name: hjb_root
f: -sum(grad(u)**2)
g: sum(x**2) ** 0.25
mu: 0
sigma: sqrt(2)
T: 1
xi: 0
reference:
  - {d: 10, value: 2.04622, uncertainty: 1e-5, source: quadrature after the Cole-Hopf transform}
  - {d: 100, value: 3.74468, uncertainty: 1e-5, source: quadrature after the Cole-Hopf transform}
  - {d: 1000, value: 6.68335, uncertainty: 1e-5, source: quadrature after the Cole-Hopf transform}
