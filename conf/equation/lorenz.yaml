# The mean of |x|² in a noisy Lorenz system, on which long Euler steps are unstable.
name: lorenz
d: 3
f: 0
g: sum(x**2)
mu: ["10 * (x[1] - x[0])", "14 * x[0] - x[1] - x[0] * x[2]", "x[0] * x[1] - 8/3 * x[2]"]
sigma: 0.15
T: 1
xi: [1.5, 9, 11]
reference:
  - {d: 3, value: 264.020, uncertainty: 4e-3, source: "Heun's scheme on antithetic paths (scripts/references.py)"}
