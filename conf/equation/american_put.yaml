# A put on the geometric mean of correlated assets, which its holder may exercise at any time.
name: american_put
d: 100
f: -rate * u
g: max(strike - exp(mean(log(x))), 0)
mu: rate * x
sigma: vol * x
correlation: 0.2
T: 1
xi: 100
dates:
  - at: always
    u: max(u, strike - exp(mean(log(x))))
params:
  rate: 0.05
  vol: 0.2
  strike: 100
reference:
  - {d: 100, value: 2.47179, uncertainty: 2e-5, source: "backward induction on a fine grid"}
