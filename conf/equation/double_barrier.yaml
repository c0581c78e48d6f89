# A payment of 10 when the asset falls to 80, unless it has risen to 120 before.
name: double_barrier
d: 1
f: -0.05 * u
g: 0
mu: 0.03 * x
sigma: 0.3 * x
T: 1/4
xi: 100
box: {low: 80, high: 120, wall: {low: 10, high: 0}}
reference:
  - {d: 1, value: 1.4076, uncertainty: 1e-4, source: "the tests of QuantLib"}
