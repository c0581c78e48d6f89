# A control problem whose gradient points in all d directions, and is not linear in x.
name: rough_control
d: 100
f: -sum(z**2) / 2
g: 2 * sum(cos(x)) / sqrt(d)
mu: 0
sigma: 1
T: 1
xi: 2 * pi * arange(d) / d
