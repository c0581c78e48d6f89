# A down-and-out call, watched without a break. With several assets, it ends when any one falls to the barrier.
name: barrier_call
d: 1
f: -0.05 * u
g: max(mean(x) - 100, 0)
mu: 0.05 * x
sigma: 0.2 * x
T: 1
xi: 100
box: {low: barrier, wall: 0}
params:
  barrier: 95
