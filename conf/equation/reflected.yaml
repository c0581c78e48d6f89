# With this f and a g that is a product, u is a product of solutions in one dimension. The walls move u by 26%.
name: reflected
f: -u * log(max(u, 1e-30))
g: exp(-10 * mean(x**2))
mu: 0
sigma: 1/2
T: 1/2
xi: 0
box: {low: -0.5, high: 0.5, wall: reflect}
reference:
  - {d: 1, value: 0.7154314, uncertainty: 1e-7, source: a product of solves in one space dimension}
  - {d: 10, value: 0.6446296, uncertainty: 1e-7, source: a product of solves in one space dimension}
  - {d: 100, value: 0.6364278, uncertainty: 1e-7, source: a product of solves in one space dimension}
