# After the HJB equation of Deep Picard Iteration (Han et al.): exp(-u) is the density of an Ornstein-Uhlenbeck process
# that starts from five normals of covariance 2I. The means are spread evenly over the cube [-1, 1]^d, and not drawn.
name: mixture_hjb
d: 100
f: sum(x * grad(u)) - sum(grad(u)**2) / 2 - d
g: >-
  -log(
  exp(d / 4 - sum((x - m0)**2) / 4)
  + exp(d / 4 - sum((x - m1)**2) / 4)
  + exp(d / 4 - sum((x - m2)**2) / 4)
  + exp(d / 4 - sum((x - m3)**2) / 4)
  + exp(d / 4 - sum((x - m4)**2) / 4)
  ) + d / 4 + log(5) + d / 2 * log(4 * pi)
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
  exp((2 * exp(t - T) * m0 @ x - exp(2 * (t - T)) * sum(m0**2 - 1/3)) / (1 + 3 * exp(2 * (t - T))))
  + exp((2 * exp(t - T) * m1 @ x - exp(2 * (t - T)) * sum(m1**2 - 1/3)) / (1 + 3 * exp(2 * (t - T))))
  + exp((2 * exp(t - T) * m2 @ x - exp(2 * (t - T)) * sum(m2**2 - 1/3)) / (1 + 3 * exp(2 * (t - T))))
  + exp((2 * exp(t - T) * m3 @ x - exp(2 * (t - T)) * sum(m3**2 - 1/3)) / (1 + 3 * exp(2 * (t - T))))
  + exp((2 * exp(t - T) * m4 @ x - exp(2 * (t - T)) * sum(m4**2 - 1/3)) / (1 + 3 * exp(2 * (t - T))))
  ) + (sum(x**2) + exp(2 * (t - T)) * d / 3) / (1 + 3 * exp(2 * (t - T)))
  + log(5) + d / 2 * log(pi * (1 + 3 * exp(2 * (t - T))))
