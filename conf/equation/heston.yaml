# A call in Heston's model, in (log price, variance). Feller's condition fails, so the variance touches 0.
name: heston
d: 2
f: 0
g: max(exp(x[0]) - 1, 0)
mu: ["-max(x[1], 0) / 2", "0.5 * (0.04 - x[1])"]
sigma: sqrt(max(x[1], 0))
correlation: -0.5
T: 1
xi: [0, 0.04]
reference:
  - {d: 2, value: 0.05095277997, uncertainty: 1e-10, source: "a Fourier integral (scripts/references.py)"}
