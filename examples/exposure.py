"""Plot the exposure of the basket option in basket.yaml over its life, from one fit."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import deepsplit
import semilinear

equation = semilinear.load(Path(__file__).with_name("basket.yaml"))
u = deepsplit.fit(equation, preset="fast")
print(u)

times = np.linspace(0, equation.T, 25)
paths = equation.paths(2000, times)  # (paths, times, d)
exposure = u(paths, t=times)[..., 0].clip(min=0)

figure = Figure(layout="constrained")
axes = figure.subplots()
axes.plot(times, exposure.mean(axis=0), label="Expected exposure")
axes.plot(times, np.quantile(exposure, 0.95, axis=0), label="95% quantile")
axes.set(xlabel="Time in years", ylabel="Value of the option", ylim=(0, None))
axes.legend()
figure.savefig("exposure.png")
print("wrote exposure.png")
