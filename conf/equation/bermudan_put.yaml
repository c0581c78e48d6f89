# A put on the geometric mean of correlated assets, which its holder may exercise at ten dates.
name: bermudan_put
d: 100
f: -rate * u
g: max(strike - exp(mean(log(x))), 0)
mu: rate * x
sigma: vol * x
correlation: 0.2
T: 1
xi: 100
dates:
  - at: linspace(T / 10, T, 10)
    u: max(u, strike - exp(mean(log(x))))
params:
  rate: 0.05
  vol: 0.2
  strike: 100
reference:
  - {d: 100, value: 2.435370, uncertainty: 2e-6, source: "backward induction on a fine grid"}
