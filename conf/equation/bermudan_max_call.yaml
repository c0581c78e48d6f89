# A call on the best of d independent assets with a dividend yield of 10%, which its holder may exercise at nine dates.
# From d = 5, a reference is the middle of a published 95% interval, and its uncertainty is half that width.
name: bermudan_max_call
d: 5
f: -rate * u
g: max(max(x) - strike, 0)
mu: (rate - 0.1) * x
sigma: vol * x
T: 3
xi: 100
dates:
  - at: linspace(T / 9, T, 9)
    u: max(u, max(x) - strike)
params:
  rate: 0.05
  vol: 0.2
  strike: 100
reference:
  - {d: 2, value: 13.902, uncertainty: 0.003, source: "the lattice value in Andersen and Broadie, Management Science 50 (2004)"}
  - {d: 3, value: 18.690, uncertainty: 0.015, source: "the lattice value in Andersen and Broadie, Management Science 50 (2004)"}
  - {d: 5, value: 26.156, uncertainty: 0.018, source: "Becker, Cheridito and Jentzen, arXiv 1804.05394"}
  - {d: 10, value: 38.3335, uncertainty: 0.0335, source: "Becker, Cheridito and Jentzen, arXiv 1804.05394"}
  - {d: 20, value: 51.676, uncertainty: 0.127, source: "Becker, Cheridito and Jentzen, arXiv 1804.05394"}
  - {d: 50, value: 69.7525, uncertainty: 0.1925, source: "Becker, Cheridito and Jentzen, arXiv 1804.05394"}
