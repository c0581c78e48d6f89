# A non-local sine-Gordon equation, from Boussange et al., arXiv 2205.03672.
name: nonlocal_sine_gordon
f: sin(u) - (0.01 * pi) ** (d / 2) * u(y)
g: exp(-sum(x**2) / 4)
mu: 0
sigma: 0.1
T: 1
xi: 0
y: normal(x, sqrt(0.005))
reference:
  - {d: 2, value: 1.906678863, uncertainty: 1e-8, source: "a solve in the radius (scripts/references.py)"}
  - {d: 5, value: 1.942299312, uncertainty: 1e-8, source: "a solve in the radius (scripts/references.py)"}
  - {d: 10, value: 1.928782647, uncertainty: 1e-8, source: "a solve in the radius (scripts/references.py)"}
