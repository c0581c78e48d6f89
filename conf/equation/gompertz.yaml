# Gompertz growth. log u is a sum over all d coordinates, each at a phase of its own.
name: gompertz
d: 100
f: -u * log(max(u, 1e-30))
g: exp(2 * sum(cos(x)) / sqrt(d))
mu: 0
sigma: 1
T: 1
xi: 2 * pi * arange(d) / d
