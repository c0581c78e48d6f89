# The buyer's price, under exponential utility, of a call on the best of d assets with unequal volatilities.
name: indifference
d: 100
f: -aversion * sum(z**2) / 2
g: max(max(x) - 150, 0)
mu: 0
sigma: vol * x
T: 1
xi: 100
params:
  aversion: 0.1
  vol: linspace(0.1, 0.3, d)
