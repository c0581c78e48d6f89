# A call spread on the best of d assets, with different rates for lending and borrowing, from E, Han and Jentzen.
# The value usually quoted, 21.299, is a Monte Carlo result and lies 0.6% above the reference.
name: differing_rates
d: 100
f: -lend * u - (0.06 - lend) / 0.2 * sum(z) + (borrow - lend) * max(sum(z) / 0.2 - u, 0)
g: max(max(x) - 120, 0) - 2 * max(max(x) - 150, 0)
mu: 0.06 * x
sigma: 0.2 * x
T: 1/2
xi: 100
params:
  lend: 0.04
  borrow: 0.06
reference:
  - {d: 100, value: 21.173, uncertainty: 2e-3, source: "one step of policy iteration (scripts/references.py)"}
