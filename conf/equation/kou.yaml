# A call in Kou's model, whose jumps are rare and have heavy tails.
name: kou
d: 1
f: -0.05 * u
g: max(exp(mean(log(x))) - 100, 0)
mu: 0.05 * x
sigma: 0.15 * x
T: 1/4
xi: 100
jumps: {rate: 0.1, size: "double_exponential(0.3445, 3.0465, 3.0775)", kind: multiplicative, compensated: true}
