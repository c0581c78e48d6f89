# A note that ends early, with a premium, at the first half-year when the geometric mean is at least 100.
# Otherwise it repays 100 at T, or the mean up to 100 if that was below the barrier at any date.
name: autocall
d: 5
f: -rate * u
g: where(hit, min(exp(mean(log(x))), 100), 100)
mu: rate * x
sigma: vol * x
correlation: 0.5
T: 3
xi: 100
state: {hit: 0}
dates:
  - at: linspace(T / 6, T, 6)
    set: {hit: hit or exp(mean(log(x))) < barrier}
  - at: linspace(T / 6, 5 * T / 6, 5)
    u: where(exp(mean(log(x))) >= 100, 100 + 8 * t, u)
params:
  rate: 0.03
  vol: 0.3
  barrier: 70
reference:
  - {d: 5, value: 93.656, uncertainty: 1e-3, source: "backward induction on a fine grid"}
