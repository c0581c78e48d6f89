# A control problem in which the gradient moves u by 26%, at every d.
name: hjb_ridge
f: -lam * sum(z**2) / 2
g: cos(sum(x) / sqrt(d))
mu: 0
sigma: 1
T: 1
xi: 0
params:
  lam: 1
