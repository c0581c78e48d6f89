# A call on the best of d independent assets, each with a volatility of its own. It reduces to no one variable.
name: max_call
f: -0.05 * u
g: max(max(x) - 200, 0)
mu: 0.05 * x
sigma: vol * x
T: 1
xi: 100
params:
  vol: linspace(0.1, 0.5, d)
reference:
  - {d: 10, value: 7.831472488, uncertainty: 1e-8, source: "the law of the maximum (scripts/references.py)"}
  - {d: 100, value: 49.915440055, uncertainty: 1e-8, source: "the law of the maximum (scripts/references.py)"}
  - {d: 1000, value: 145.955945748, uncertainty: 1e-8, source: "the law of the maximum (scripts/references.py)"}
