"""A nonlinear f, built around a solution that is chosen first.

With the chosen u* and any reaction R, f = R(u) - R(u*) - (∂u*/∂t + the generator applied to u*).
"""

import math

import numpy as np

from semilinear.generator.family import Draw, Known


def damped_sine(draw: Draw) -> Known:
    """A moving ripple under a sine reaction and a damping. T × Lipschitz runs from 0.1 to about 100."""
    d, size, vol, T = draw.dimension(), draw.scale(), draw.scale(), draw.decades(0.2, 5)
    diffusion, omega, phase = draw.between(0.3, 2) / T, draw.between(-3, 3) / T, draw.between(0, 6)
    angle = "(wavenumber * sum(x) + omega * t + phase)"
    solution = f"size * (2 + cos{angle})"
    reaction = f"strength * size * (sin(u / size) - sin(2 + cos{angle})) - damping * (u - {solution})"
    params = dict(
        size=size, wavenumber=math.sqrt(2 * diffusion / d) / vol, omega=omega, phase=phase,
        diffusion=diffusion, strength=draw.between(0.3, 1.5), damping=draw.decades(0.1, 20),
    )  # fmt: skip
    f = f"{reaction} + size * (omega * sin{angle} + diffusion * cos{angle})"
    fields = dict(d=d, T=T, sigma=vol, f=f, g=solution, params=params)
    return Known(fields, size * (2 + math.cos(phase)), solution)


def travelling_wave(draw: Draw) -> Known:
    """The front of the Allen-Cahn equation, which needs no source, over up to 3 of its reaction times."""
    d, size, vol, rate = draw.dimension(), draw.scale(), draw.decades(1e-3, 1e3), draw.decades(0.1, 10)
    T, steepness = draw.decades(0.2, 3) / rate, math.sqrt(rate / d) / vol
    position = draw.between(-1.5, 1.5)
    solution = "size / (1 + exp(-steepness * sum(x) - 1.5 * rate * (T - t)))"
    fields = dict(
        d=d, T=T, xi=(position - 1.5 * rate * T) / (steepness * d), sigma=vol,
        f="rate * u * (1 - (u / size)**2)", g=solution,
        params=dict(size=size, rate=rate, steepness=steepness),
    )  # fmt: skip
    return Known(fields, size / (1 + math.exp(-position)), solution)


def double_well(draw: Draw) -> Known:
    """A cubic drift, under which long Euler steps are unstable, and a reaction with a kink."""
    d, size, T = draw.dimension(0.4), draw.scale(), draw.decades(0.2, 2)
    xi, drift = draw.vector(-1.5, 1.5, d), "pull * (x - x**3)"
    ripple = "mean(cos(x + t))"
    solution = f"size * (2 + {ripple})"
    reaction = f"strength * (abs(u - 2.5 * size) - size * abs({ripple} - 0.5))"
    f = f"{reaction} + size * (mean((1 + {drift}) * sin(x + t)) + vol**2 / 2 * {ripple})"
    params = dict(
        size=size, pull=draw.decades(0.3, 10), vol=draw.between(0.3, 1.2), strength=draw.between(0.2, 1) / T
    )
    fields = dict(d=d, T=T, xi=xi, mu=drift, sigma="vol", f=f, g=solution, params=params)
    return Known(fields, size * (2 + np.cos(xi).mean()), solution)


def predator_prey(draw: Draw) -> Known:
    """A radial Lotka-Volterra system, whose two components have scales of their own."""
    d, prey, predators, T = draw.dimension(), draw.scale(), draw.scale(), draw.decades(0.2, 5)
    vol, omega, xi = draw.decades(0.3, 2), draw.between(1, 6) / T, draw.between(0, 1)
    decay = draw.between(0.3, 1) / (d * (xi**2 + vol**2 * T))
    bell = "exp(-decay * sum(x**2)) / 2"
    spreading = "vol**2 * decay * (2 * decay * sum(x**2) - d)"
    cosine, sine = "cos(omega * t)", "sin(omega * t)"
    first, second = f"(1 + {bell} * {cosine})", f"(1 + {bell} * {sine})"
    f = [
        f"rate * (u[0] * (1 - u[1] / predators) - prey * {first} * (1 - {second}))"
        f" - prey * {bell} * ({spreading} * {cosine} - omega * {sine})",
        f"rate * (u[1] * (u[0] / prey - 1) - predators * {second} * ({first} - 1))"
        f" - predators * {bell} * ({spreading} * {sine} + omega * {cosine})",
    ]
    solution = [f"prey * {first}", f"predators * {second}"]
    params = dict(
        prey=prey, predators=predators, vol=vol, omega=omega, decay=decay, rate=draw.decades(0.2, 1.5) / T
    )
    fields = dict(d=d, T=T, xi=xi, sigma="vol", f=f, g=solution, params=params)
    return Known(fields, [prey * (1 + math.exp(-decay * d * xi**2) / 2), predators], solution)


def penalised_ripple(draw: Draw) -> Known:
    """A penalty on falling below a floor that the solution crosses. T × Lipschitz runs from 0.1 to 30."""
    d, size, vol, T = draw.dimension(), draw.scale(), draw.scale(), draw.decades(0.2, 5)
    diffusion, phase, penalty = draw.between(0.2, 1) / T, draw.between(0, 6), draw.decades(0.1, 30)
    ripple = "cos(wavenumber * sum(x) + phase)"
    solution = f"size * (2 + {ripple})"
    f = f"penalty * (max(least - u, 0) - max(least - {solution}, 0)) + size * diffusion * {ripple}"
    params = dict(
        size=size, wavenumber=math.sqrt(2 * diffusion / d) / vol, phase=phase,
        diffusion=diffusion, penalty=penalty / T, least=size * draw.between(1.5, 2.5),
    )  # fmt: skip
    fields = dict(d=d, T=T, sigma=vol, f=f, g=solution, params=params)
    return Known(fields, size * (2 + math.cos(phase)), solution, may_warn=penalty > 5)


FAMILIES = (damped_sine, travelling_wave, double_well, predator_prey, penalised_ripple)
