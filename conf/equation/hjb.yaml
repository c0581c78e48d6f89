# Linear-quadratic control, from Han, Jentzen and E, arXiv 1707.02568. f moves u by 0.2% at lam = 1, and by 19% at lam = 50.
name: hjb
d: 100
f: -lam * sum(grad(u)**2)
g: log((1 + sum(x**2)) / 2)
mu: 0
sigma: sqrt(2)
T: 1
xi: 0
params:
  lam: 1
