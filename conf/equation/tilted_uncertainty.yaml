# drift_uncertainty along a unit vector whose coordinates all differ.
name: tilted_uncertainty
d: 100
f: norm(z) / 2
g: max(a @ x, 0)
mu: 0
sigma: 1
T: 1
xi: 0
params:
  a: sqrt(2 / d) * cos(0.5 * pi * (arange(d) + 0.5) / d)
solution: >-
  (a @ x + (T - t) / 2) * ndtr((a @ x + (T - t) / 2) / sqrt(T - t))
  + sqrt(T - t) * norm.pdf((a @ x + (T - t) / 2) / sqrt(T - t))
