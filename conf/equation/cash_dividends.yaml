# A call on an asset that drops by a fixed dividend three times.
name: cash_dividends
d: 1
f: -rate * u
g: max(mean(x) - strike, 0)
mu: rate * x
sigma: vol * x
T: 1
xi: 100
dates:
  - at: [T / 4, T / 2, 3 * T / 4]
    set: {x: x - dividend}
params:
  rate: 0.05
  vol: 0.25
  strike: 100
  dividend: 3
reference:
  - {d: 1, value: 7.884985, uncertainty: 2e-6, source: "backward induction on a fine grid"}
