# The score equation of a diffusion model: exp(-u) is a mixture of five normals under the heat flow. The means are
# spread evenly over the cube [-1, 1]^d. The shift by d / 4 keeps the exponentials within range.
name: mixture
d: 100
f: -sum(z**2) / 2
g: >-
  -log(
  exp(d / 4 - sum((x - m0)**2) / 4)
  + exp(d / 4 - sum((x - m1)**2) / 4)
  + exp(d / 4 - sum((x - m2)**2) / 4)
  + exp(d / 4 - sum((x - m3)**2) / 4)
  + exp(d / 4 - sum((x - m4)**2) / 4)
  ) + d / 4
mu: 0
sigma: 1
T: 1
xi: 0
params:
  m0: 2 * mod(sqrt(2) * (arange(d) + 1)**2, 1) - 1
  m1: 2 * mod(sqrt(3) * (arange(d) + 1)**2, 1) - 1
  m2: 2 * mod(sqrt(5) * (arange(d) + 1)**2, 1) - 1
  m3: 2 * mod(sqrt(7) * (arange(d) + 1)**2, 1) - 1
  m4: 2 * mod(sqrt(11) * (arange(d) + 1)**2, 1) - 1
solution: >-
  -log(
  exp(d / 4 - sum((x - m0)**2) / (4 + 2 * (T - t)))
  + exp(d / 4 - sum((x - m1)**2) / (4 + 2 * (T - t)))
  + exp(d / 4 - sum((x - m2)**2) / (4 + 2 * (T - t)))
  + exp(d / 4 - sum((x - m3)**2) / (4 + 2 * (T - t)))
  + exp(d / 4 - sum((x - m4)**2) / (4 + 2 * (T - t)))
  ) + d / 4 + d / 2 * log(1 + (T - t) / 2)
