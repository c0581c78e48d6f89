# The best value over all drifts of length at most kappa. f is not smooth at z = 0.
name: drift_uncertainty
f: kappa * norm(z)
g: max(sum(x) / sqrt(d), 0)
mu: 0
sigma: 1
T: 1
xi: 0
params:
  kappa: 1/2
solution: >-
  (sum(x) / sqrt(d) + kappa * (T - t)) * norm.cdf((sum(x) / sqrt(d) + kappa * (T - t)) / sqrt(T - t))
  + sqrt(T - t) * norm.pdf((sum(x) / sqrt(d) + kappa * (T - t)) / sqrt(T - t))
