# A call spread on the geometric mean, hedged with cash that is lent at one rate and borrowed at a higher one.
# sum(x * grad(u)) is what the hedge holds in the assets.
name: call_spread
d: 1
f: -0.05 * sum(x * grad(u)) + max(lend * (sum(x * grad(u)) - u), borrow * (sum(x * grad(u)) - u))
g: max(exp(mean(log(x))) - 95, 0) - 2 * max(exp(mean(log(x))) - 105, 0)
mu: 0.05 * x
sigma: 0.2 * x
T: 1/4
xi: 100
params:
  lend: 0.01
  borrow: 0.06
