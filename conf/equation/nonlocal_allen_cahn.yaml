# An Allen-Cahn equation that conserves mass, from Boussange et al., arXiv 2205.03672.
name: nonlocal_allen_cahn
f: u - u**3 - (u(y) - u(y)**3)
g: exp(-sum(x**2) / 4)
mu: 0
sigma: 0.1
T: 1
xi: 0
box: {low: -0.5, high: 0.5, wall: reflect}
y: uniform(-0.5, 0.5)
reference:
  - {d: 2, value: 0.965453, uncertainty: 2e-6, source: "a projection on the solution for f = 0 (scripts/references.py)"}
  - {d: 5, value: 0.920257, uncertainty: 2e-6, source: "a projection on the solution for f = 0 (scripts/references.py)"}
  - {d: 10, value: 0.862159, uncertainty: 2e-6, source: "a projection on the solution for f = 0 (scripts/references.py)"}
