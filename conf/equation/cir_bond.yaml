# A five-year bond whose short rate is the mean of square-root factors. They touch 0, as Feller's condition fails.
name: cir_bond
d: 1
f: -mean(x) * u
g: 1
mu: 0.1 * (0.1 - x)
sigma: 0.5 * sqrt(max(x, 0))
T: 5
xi: 0.05
