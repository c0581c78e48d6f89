# A call on the arithmetic mean of assets that each jump on a clock of their own.
name: jumping_basket
d: 5
f: -0.05 * u
g: max(mean(x) - 0.9, 0)
mu: 0.05 * x
sigma: 0.25 * x
T: 1
xi: 1
jumps: {rate: 0.3, size: "normal(0.5, 0.25)", kind: multiplicative, compensated: true, clock: each}
reference:
  - {d: 5, value: 0.16736, uncertainty: 6e-5, source: "a simulation (scripts/references.py)"}
