# A call on a basket of five assets, which is void once any of them falls to the barrier.
# The assets crash together about once in two years, and the issuer may default, as in basket.yaml.
name: knock_out
d: 5
T: 1
xi: [100, 95, 105, 110, 90]
mu: rate * x
sigma: vol * x
box: {low: barrier, wall: 0}
jumps: {rate: 0.5, size: "normal(-0.1, 0.1)", kind: multiplicative, correlation: 0.8, compensated: true}
g: max(mean(x) - strike, 0)
f: -(rate + (1 - recovery) * hazard * (1 + tanh(u / 20))) * u
params:
  rate: 0.03
  strike: 100
  barrier: 75
  recovery: 0.4
  hazard: 0.05
  vol: [0.2, 0.25, 0.15, 0.3, 0.2]
