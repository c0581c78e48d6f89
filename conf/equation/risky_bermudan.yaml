# bermudan_put from an issuer who defaults at a rate that rises with the value of the claim.
name: risky_bermudan
d: 100
f: -(rate + 0.5 * u / (abs(u) + 5)) * u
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
  - {d: 100, value: 2.24600, uncertainty: 2e-5, source: "backward induction on a fine grid"}
