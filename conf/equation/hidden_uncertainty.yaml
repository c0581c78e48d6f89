# A gradient term that no transform makes linear, in three directions, which are orthonormal at any d from 3 on.
# The value is the same at all these d.
name: hidden_uncertainty
d: 100
f: sqrt(1 + sum(z**2)) - 1
g: 2 * cos(a @ x) * cos(b @ x + 1) + sin(c @ x + a @ x) + 0.5
mu: 0
sigma: 1
T: 1
xi: 0
params:
  a: sqrt(2 / d) * cos(0.5 * pi * (arange(d) + 0.5) / d)
  b: sqrt(2 / d) * cos(1.5 * pi * (arange(d) + 0.5) / d)
  c: sqrt(2 / d) * cos(2.5 * pi * (arange(d) + 0.5) / d)
reference:
  - {d: 3, value: 1.386408, uncertainty: 2e-6, source: "a spectral solve in three variables (scripts/references.py)"}
  - {d: 10, value: 1.386408, uncertainty: 2e-6, source: "a spectral solve in three variables (scripts/references.py)"}
  - {d: 100, value: 1.386408, uncertainty: 2e-6, source: "a spectral solve in three variables (scripts/references.py)"}
  - {d: 1000, value: 1.386408, uncertainty: 2e-6, source: "a spectral solve in three variables (scripts/references.py)"}
  - {d: 10000, value: 1.386408, uncertainty: 2e-6, source: "a spectral solve in three variables (scripts/references.py)"}
