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
  - {d: 1, value: 1.713126, uncertainty: 3e-6, source: a deterministic solve in the radius}
  - {d: 2, value: 1.906679, uncertainty: 3e-6, source: a deterministic solve in the radius}
  - {d: 5, value: 1.942299, uncertainty: 3e-6, source: a deterministic solve in the radius}
  - {d: 10, value: 1.928783, uncertainty: 3e-6, source: a deterministic solve in the radius}
