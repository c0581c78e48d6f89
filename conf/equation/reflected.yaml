# With this f and a g that is a product, u is a product of solutions in one dimension. The walls move u by 26%.
name: reflected
f: -u * log(max(u, 1e-30))
g: exp(-10 * mean(x**2))
mu: 0
sigma: 1/2
T: 1/2
xi: 0
box: {low: -0.5, high: 0.5, wall: reflect}
