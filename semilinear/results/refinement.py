"""How far a sequence of refinements still is from its limit, judged from its noisy changes."""

from dataclasses import dataclass

import numpy as np

_CLEAR = 3.0
"""Standard errors by which a change must stand out before its size is used to find the order."""
_STALLED = 0.9
_ORDER_HALF = 2**-0.5
_SAFETY = 1.25


@dataclass(frozen=True)
class Remainder:
    bound: np.ndarray
    """(k,): on the bias; infinite if the changes do not shrink."""
    evident: np.ndarray
    """(k,): the part of it that more samples would not remove."""
    ratio: float
    """Of the next change to the last."""

    @classmethod
    def unknown(cls, k: int, ratio: float = np.inf) -> "Remainder":
        return cls(np.full(k, np.inf), np.full(k, np.inf), ratio)


def _ratio(changes: np.ndarray, errors: np.ndarray, order: float) -> np.ndarray:
    """Of the next change to the last, at the pace that the last two show."""
    (previous, last), (previous_error, last_error) = np.abs(changes[-2:]), errors[-2:]
    with np.errstate(divide="ignore", invalid="ignore"):
        shown = np.maximum((last + last_error) / previous, 2.0**-order)
        rising = np.maximum(last / (previous + previous_error), _ORDER_HALF)
    last_clear, previous_clear = last > _CLEAR * last_error, previous > _CLEAR * previous_error
    hidden = np.where(previous_clear, np.minimum(shown, _ORDER_HALF), _ORDER_HALF)
    ratio = np.where(last_clear, np.where(previous_clear, shown, rising), hidden)
    # Changes of opposite sign are not yet in the range where an order shows.
    turned = last_clear & previous_clear & (changes[-1] * changes[-2] < 0)
    if len(changes) > 2:
        # Where only its noise makes the last change look slow, the pace of the larger ones holds.
        earlier = _ratio(changes[:-1], errors[:-1], order)
        in_step = last <= earlier * previous + np.hypot(last_error, earlier * previous_error)
        ratio = np.where(in_step, np.minimum(ratio, earlier), ratio)
    return np.asarray(np.where(turned, np.maximum(ratio, _ORDER_HALF), ratio))


def step_remainder(changes: np.ndarray, errors: np.ndarray, order: float = 1) -> Remainder:
    """The time-step bias at the finest of three or more step counts, each twice the one before.

    `changes` is (counts - 1, k): what each doubling added to the value. `errors` has their
    standard errors, rounding included. The changes are continued at the pace that they show,
    never faster than the scheme's `order` allows, and as for order one half where noise hides it.
    """
    k = changes.shape[1]
    if len(changes) < 2 or not np.isfinite(changes[-2:] + errors[-2:]).all():
        return Remainder.unknown(k)
    (previous, last), (previous_error, last_error) = np.abs(changes[-2:]), errors[-2:]
    ratio = _ratio(changes, errors, order)
    pace = np.minimum(ratio, _STALLED)

    def tail(spread: float) -> np.ndarray:
        # The last change may be small by accident, so the one before has its say.
        size = np.maximum(last + spread * last_error, 2.0**-order * (previous - abs(spread) * previous_error))
        return np.where(ratio < _STALLED, _SAFETY * size.clip(0) * pace / (1 - pace), np.inf)

    return Remainder(tail(1), tail(-2), float(ratio.max()))
