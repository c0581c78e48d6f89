# As gompertz, but the two harmonics in g decay at different rates, so the sum in g does not determine u.
name: two_scales
d: 100
f: -u * log(max(u, 1e-30))
g: exp(2 * sum(cos(x) + sin(3 * x)) / sqrt(2 * d))
mu: 0
sigma: 1
T: 1
xi: 2 * pi * arange(d) / d
