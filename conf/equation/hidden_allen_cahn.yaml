# Allen-Cahn in three directions, which are orthonormal at any d from 3 on. The value is the same at all these d.
name: hidden_allen_cahn
d: 100
f: 2 * (u - u**3)
g: (2 * cos(a @ x) * cos(b @ x + 1) + sin(c @ x + a @ x) + 0.5) / 2
mu: 0
sigma: 1
T: 1
xi: 0
params:
  a: sqrt(2 / d) * cos(0.5 * pi * (arange(d) + 0.5) / d)
  b: sqrt(2 / d) * cos(1.5 * pi * (arange(d) + 0.5) / d)
  c: sqrt(2 / d) * cos(2.5 * pi * (arange(d) + 0.5) / d)
reference:
  - {d: 3, value: 0.81760943, uncertainty: 1e-7, source: "a spectral solve in three variables (scripts/references.py)"}
  - {d: 10, value: 0.81760943, uncertainty: 1e-7, source: "a spectral solve in three variables (scripts/references.py)"}
  - {d: 100, value: 0.81760943, uncertainty: 1e-7, source: "a spectral solve in three variables (scripts/references.py)"}
  - {d: 1000, value: 0.81760943, uncertainty: 1e-7, source: "a spectral solve in three variables (scripts/references.py)"}
  - {d: 10000, value: 0.81760943, uncertainty: 1e-7, source: "a spectral solve in three variables (scripts/references.py)"}
