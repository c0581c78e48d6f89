# A viscous front of Burgers' type. At xi = 0 symmetry would give 1/2 with or without f, so xi is off the centre.
name: burgers
d: 100
f: (u - 1/2 - 16 / d) * sum(z) / 4
g: sigmoid(T + sum(x))
mu: 0
sigma: 1/4
T: 1/2
xi: -1 / d
solution: sigmoid(t + sum(x))
