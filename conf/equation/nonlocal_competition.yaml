# Competition between neighbours, from Boussange et al., arXiv 2205.03672.
name: nonlocal_competition
f: u * (1 - (0.01 * pi) ** (d / 2) * u(y))
g: exp(-sum(x**2) / 4)
mu: 0
sigma: 0.1
T: 1
xi: 0
y: normal(x, sqrt(0.005))
reference:
  - {d: 2, value: 2.567199037, uncertainty: 1e-8, source: "a solve in the radius (scripts/references.py)"}
  - {d: 5, value: 2.683806604, uncertainty: 1e-8, source: "a solve in the radius (scripts/references.py)"}
  - {d: 10, value: 2.65133223, uncertainty: 1e-8, source: "a solve in the radius (scripts/references.py)"}
