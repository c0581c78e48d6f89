# A call on the geometric mean, which is worthless if that mean is at or below the barrier at one of fifty dates.
name: discrete_barrier
d: 100
f: -rate * u
g: max(exp(mean(log(x))) - strike, 0)
mu: rate * x
sigma: vol * x
correlation: 0.5
T: 0.2
xi: 100
dates:
  - at: linspace(T / 50, T, 50)
    u: u * (exp(mean(log(x))) > barrier)
params:
  rate: 0.1
  vol: 0.3
  strike: 100
  barrier: 95
reference:
  - {d: 100, value: 4.0222, uncertainty: 1e-4, source: "backward induction on a fine grid"}
