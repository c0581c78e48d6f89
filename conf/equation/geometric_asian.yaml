# A call on the geometric mean over all assets and twelve dates, which is lognormal.
name: geometric_asian
d: 100
f: -rate * u
g: max(exp(total) - strike, 0)
mu: rate * x
sigma: vol * x
correlation: 0.3
T: 1
xi: 100
state: {total: 0}
dates:
  - at: linspace(T / 12, T, 12)
    set: {total: total + mean(log(x)) / 12}
params:
  rate: 0.05
  vol: 0.3
  strike: 100
reference:
  - {d: 100, value: 4.2715359, uncertainty: 1e-7, source: "the lognormal law (scripts/references.py)"}
