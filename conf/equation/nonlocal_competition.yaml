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
  - {d: 1, value: 2.080226, uncertainty: 3e-6, source: a deterministic solve in the radius}
  - {d: 2, value: 2.567199, uncertainty: 3e-6, source: a deterministic solve in the radius}
  - {d: 5, value: 2.683807, uncertainty: 3e-6, source: a deterministic solve in the radius}
  - {d: 10, value: 2.651333, uncertainty: 3e-6, source: a deterministic solve in the radius}
