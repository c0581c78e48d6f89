# A population in a box, whose growth is checked by its total size. That term moves u by 28%.
# u is the solution for f = 0, times a logistic factor in t.
name: competition
f: u * (1 - u(y))
g: exp(-10 * mean(x**2))
mu: 0
sigma: 1/2
T: 1/2
xi: 0
box: {low: -0.5, high: 0.5, wall: reflect}
y: uniform(-0.5, 0.5)
reference:
  - {d: 10, value: 0.62111455, uncertainty: 1e-8, source: "a cosine series (scripts/references.py)"}
  - {d: 100, value: 0.61030824, uncertainty: 1e-8, source: "a cosine series (scripts/references.py)"}
