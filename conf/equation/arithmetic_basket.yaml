# A call on the arithmetic mean of correlated assets.
name: arithmetic_basket
d: 100
f: -rate * u
g: max(mean(x) - strike, 0)
mu: rate * x
sigma: vol * x
correlation: 0.25
T: 1
xi: 100
params:
  rate: 0.05
  vol: 0.2
  strike: 100
reference:
  - {d: 100, value: 6.856874, uncertainty: 2e-5, source: "quasi-Monte Carlo, which scripts/references.py confirms"}
