"""Monte Carlo with dates. Try: picard-bench equation=autocall methods=[dated_method.py]"""

import numpy as np

from semilinear import Equation

honours = ["dates"]
efforts = [1_000, 10_000]


def _rate(equation: Equation) -> float | None:
    """Return r if f is -r·u at some points of the paths."""
    times = np.linspace(0, equation.T, 50)
    x, u = equation.paths(1, times)[0], np.linspace(-100, 100, 50)[:, None]
    rates = -equation.functions(np).f(times, x, u) / u
    return float(rates[0, 0]) if equation.k == 1 and np.allclose(rates, rates[0, 0]) else None


def decline(equation: Equation) -> str | None:
    if not equation.dates or not all(rule.linear for rule in equation.dates.rules):
        return "it needs dates whose rules are linear in u"
    return "f must be a constant rate of discount" if _rate(equation) is None else None


def solve(equation: Equation, effort: int, seed: int) -> dict[str, object]:
    fn, rate = equation.functions(np), _rate(equation)
    assert equation.dates and rate is not None  # other equations were declined
    dates = equation.dates.times
    paths = equation.paths(effort, [*dates, equation.T], seed)  # each point is from just before its date
    end = fn.move(equation.T, paths[:, -1]) if equation.T in dates else paths[:, -1]
    u, later = fn.g(end), equation.T
    for place, t in reversed(list(enumerate(dates))):
        u, later = fn.rule(t, paths[:, place], u * np.exp(-rate * (later - t))), t
    u = u * np.exp(-rate * later)
    width = 1.96 * u.std() / np.sqrt(effort)
    return {"value": u.mean(), "interval": [u.mean() - width, u.mean() + width]}
