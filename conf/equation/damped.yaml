# A long horizon under strong damping: T times the Lipschitz constant of f is 150.
name: damped
f: 5 * (2 * cos(sum(x) / sqrt(d)) - 2 * u - sin(u))
g: cos(sum(x) / sqrt(d))
mu: 0
sigma: 1
T: 10
xi: 0
