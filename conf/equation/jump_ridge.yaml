# A ridge whose paths jump. The jumps move u by 29%, and u(0, 0) is the same at every d.
name: jump_ridge
f: sin(u)
g: 3 * cos(sum(x) / sqrt(d))
mu: 0
sigma: 1
T: 1/2
xi: 0
jumps: {rate: 2, size: "normal(0.5 / sqrt(d), 0.5)"}
