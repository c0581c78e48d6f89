# A call on the arithmetic mean over twelve dates.
name: asian
d: 1
f: -rate * u
g: max(total - strike, 0)
mu: rate * x
sigma: vol * x
T: 1
xi: 100
state: {total: 0}
dates:
  - at: linspace(T / 12, T, 12)
    set: {total: total + mean(x) / 12}
params:
  rate: 0.05
  vol: 0.2
  strike: 100
reference:
  - {d: 1, value: 6.156041, uncertainty: 2e-6, source: "Choi's engine in QuantLib 1.44"}
