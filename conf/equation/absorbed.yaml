# With this f and a g that is a product, u is a product of solutions in one dimension. The walls move u by 26%.
name: absorbed
d: 100
f: -u * log(max(u, 1e-30))
g: exp(-mean(x**2))
mu: 0
sigma: 1
T: 1
xi: 0
box: {low: -3, high: 3, wall: 0}
