"""The field `jumps`: compound Poisson jumps, on one clock for all coordinates or on a clock for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.reading.fields import Reader, finite, plain
from semilinear.reading.sections import flag, law, require, section

_KEYS = ("rate", "size", "kind", "correlation", "compensated", "clock")
_LAWS = {
    "normal": ("mean", "sd"),
    "uniform": ("a", "b"),
    "double_exponential": ("p_up", "rate_up", "rate_down"),
}


@dataclass(frozen=True, eq=False)
class Jumps:
    """At each jump x becomes x + Y, or x e^Y if multiplicative, coordinate by coordinate."""

    rate: float
    """The mean number of jumps in a unit of time, on all clocks together."""
    law: str
    """The law of Y: normal(mean, sd), uniform(a, b) or double_exponential(p_up, rate_up, rate_down)."""
    parameters: tuple[Any, ...]
    """The law's arguments, each a number or one for each coordinate."""
    multiplicative: bool
    correlation: float
    """That of all pairs of sizes. Normal sizes are jointly normal. Under another law, this is the
    chance that a jump gives all coordinates the same quantile; otherwise they are independent."""
    compensated: bool
    shares: np.ndarray | None = None
    """With a clock for each coordinate, a jump moves one of them, and these (d,) are their chances.
    On a shared clock it is None, and a jump moves them all."""

    @property
    def rates(self) -> Any:
        """The rate at which a coordinate jumps: one number, or one for each."""
        return self.rate if self.shares is None else self.rate * self.shares

    @property
    def mean_change(self) -> Any:
        """E Y, or E e^Y - 1 if multiplicative. It may be infinite."""
        with np.errstate(all="ignore"):
            if self.law == "normal":
                mean, sd = self.parameters
                return np.expm1(mean + np.square(sd) / 2) if self.multiplicative else mean
            if self.law == "uniform":
                a, b = self.parameters
                return (np.expm1(b) - np.expm1(a)) / (b - a) - 1 if self.multiplicative else (a + b) / 2
            p, up, down = self.parameters
            if not self.multiplicative:
                return p / up - (1 - p) / down
            return np.where(p > 0, p / np.maximum(up - 1, 0), 0) - (1 - p) / (down + 1)

    @property
    def drift(self) -> Any:
        """What the compensation adds to mu; times x, if multiplicative. The trees' mu does not hold it."""
        return -self.rates * self.mean_change if self.compensated else 0.0


def _size(reader: Reader, text: Any) -> tuple[str, tuple[Any, ...]]:
    name, arguments = law("jumps.size", text, _LAWS)
    values = tuple(finite("jumps.size", reader.coordinates("jumps.size", formula)) for formula in arguments)
    if name == "normal":
        require("jumps.size", values[1] >= 0, "the standard deviation cannot be negative")
    elif name == "uniform":
        require("jumps.size", values[0] < values[1], "uniform(a, b) needs a < b")
    else:
        require("jumps.size", (values[0] >= 0) & (values[0] <= 1), "p_up must lie between 0 and 1")
        require("jumps.size", (values[1] > 0) & (values[2] > 0), "rate_up and rate_down must be positive")
    return name, values


def _rate(reader: Reader, written: dict[str, Any]) -> tuple[float, np.ndarray | None]:
    """Return the total rate, and each coordinate's share of it if they have clocks of their own."""
    if (clock := written.get("clock", "shared")) not in ("shared", "each"):
        raise EquationError(f"jumps.clock: expected shared or each, got {brief(repr(clock))}")
    rates = finite("jumps.rate", reader.coordinates("jumps.rate", written["rate"]))
    require("jumps.rate", rates >= 0, f"cannot be negative, got {np.min(rates):g}")
    if clock == "shared":
        require("jumps.rate", np.size(rates) == 1, "a rate for each coordinate needs `clock: each`")
        return float(np.sum(rates)), None
    rates = np.broadcast_to(rates, reader.d)
    total = float(rates.sum())
    return total, rates / total if total and reader.d > 1 else None


def read_jumps(value: Any, reader: Reader) -> tuple[dict[str, Any], Jumps | None]:
    """Return the field as plain data, and the jumps that it states. At a rate of 0 there are none."""
    given = section("jumps", value, _KEYS, ["rate", "size"])
    written = {
        name: (flag if name == "compensated" else plain)(f"jumps.{name}", v) for name, v in given.items()
    }
    rate, shares = _rate(reader, written)
    if (kind := written.get("kind", "additive")) not in ("additive", "multiplicative"):
        raise EquationError(f"jumps.kind: expected additive or multiplicative, got {brief(repr(kind))}")
    name, parameters = _size(reader, written["size"])
    rho = reader.number("jumps.correlation", written.get("correlation", 0))
    least = -1 / max(reader.d - 1, 1) if name == "normal" else 0
    require("jumps.correlation", least <= rho <= 1, f"must lie between {least:.4g} and 1 for {name} sizes")
    require("jumps.correlation", shares is None or not rho, "with `clock: each`, no two jump together")
    is_compensated = bool(written.get("compensated"))
    jumps = Jumps(rate, name, parameters, kind == "multiplicative", rho, is_compensated, shares)
    remedy = "rate_up must exceed 1" if name == "double_exponential" else "the sizes are too large"
    is_finite = np.isfinite(jumps.mean_change) | (not jumps.compensated)
    require("jumps", is_finite, f"the compensator is infinite, since E exp(Y) is; {remedy}")
    return written, jumps if rate else None
