# A call on the geometric mean of assets that jump together, in Merton's model.
name: merton
f: -0.05 * u
g: max(exp(mean(log(x))) - 100, 0)
mu: 0.05 * x
sigma: 0.2 * x
correlation: 0.25
T: 1
xi: 100
jumps: {rate: 1, size: "normal(-0.1, 0.2)", kind: multiplicative, correlation: 0.5, compensated: true}
