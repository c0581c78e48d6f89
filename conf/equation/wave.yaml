# The travelling front of the Allen-Cahn equation. Its middle reaches xi at t = 0, so u is 1/2 for every T.
name: wave
f: u - u**3
g: 1 / (1 + exp(-sum(x) / sqrt(2 * d)))
mu: 0
sigma: sqrt(2)
T: 2
xi: -1.5 * T * sqrt(2 / d)
solution: 1 / (1 + exp(-sum(x) / sqrt(2 * d) - 1.5 * (T - t)))
