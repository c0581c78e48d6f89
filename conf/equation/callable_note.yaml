# A note that pays a coupon each quarter, and at T the geometric mean up to 100. Its issuer may redeem it early at 100.
name: callable_note
d: 10
f: -rate * u
g: coupon + min(exp(mean(log(x))), 100)
mu: rate * x
sigma: vol * x
correlation: 0.5
T: 2
xi: 100
dates:
  - at: linspace(T / 8, 7 * T / 8, 7)
    u: coupon + min(u, 100)
params:
  rate: 0.02
  vol: 0.3
  coupon: 2
reference:
  - {d: 10, value: 97.88063, uncertainty: 2e-5, source: "backward induction on a fine grid"}
