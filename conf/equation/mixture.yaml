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
# |x|² is taken out of the exponentials, so that they stay within range at any d.
solution: >-
  -log(
  exp((2 * m0 @ x - sum(m0**2 - 1/3)) / (4 + 2 * (T - t)))
  + exp((2 * m1 @ x - sum(m1**2 - 1/3)) / (4 + 2 * (T - t)))
  + exp((2 * m2 @ x - sum(m2**2 - 1/3)) / (4 + 2 * (T - t)))
  + exp((2 * m3 @ x - sum(m3**2 - 1/3)) / (4 + 2 * (T - t)))
  + exp((2 * m4 @ x - sum(m4**2 - 1/3)) / (4 + 2 * (T - t)))
  ) + (sum(x**2) + d / 3) / (4 + 2 * (T - t))
  + d / 2 * log(1 + (T - t) / 2)
