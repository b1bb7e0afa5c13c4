"""The smooth functions of one number that formulas are made of: one record for each.

Their derivatives are generated from these records, into `slopes.py`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cvopdsl.arrays import Floats

LIBRARY = 2.0**-50
"""The relative error of numpy's elementary functions: four units in the last place."""
SPECIAL = 2.0**-43
"""That of scipy's special functions, with room to spare."""
HIGHEST_POLYGAMMA = 7
_POSITIVE, _UNIT = (0.0, math.inf), (-1.0, 1.0)


@dataclass(frozen=True)
class Primitive:
    formula: Callable[[Any, Any], Any]
    """Takes sympy and the argument."""
    value: Callable[[Floats], Floats]
    shape: Literal["rising", "falling", "valley", "peak", "wave", "branches"]
    """A valley or a peak turns once, at `turn`. The others are those of the sine and the tangent."""
    extent: tuple[float, float] = (-math.inf, math.inf)
    parity: int = 0
    """1 if it is even, and −1 if odd."""
    error: float = LIBRARY
    tail: Callable[[Floats], Floats] | None = None
    """The factor by which the relative error grows with the argument."""
    floor: float = 0.0
    """The error is relative to the value's size plus this."""
    saturates: bool = False
    """Whether it is computed near ±1 as that less a small complement, to which the error is then relative."""
    turn: float = 0.0
    at_zero: float | None = None
    """Its value there, where `value` gives that exactly."""
    needs_positive: bool = False
    slope: Callable[[Any, Any], Any] | None = None
    """The derivative in terms of primitives `f`, where sympy's own would lose its digits in a tail."""


def _special(name: str, *orders: int) -> Callable[[Floats], Floats]:
    def value(u: Floats) -> Floats:
        from scipy import special

        return np.asarray(getattr(special, name)(*orders, u))

    return value


def _density(u: Floats) -> Floats:
    return np.exp(-u * u / 2) / math.sqrt(2 * math.pi)


def _hazard(u: Floats) -> Floats:
    """The normal density over the distribution function."""
    left = math.sqrt(2 / math.pi) / _special("erfcx")(-u / math.sqrt(2))
    return np.where(u < 0, left, _density(u) / _special("ndtr")(u))


def _excess(u: Floats) -> Floats:
    """u + hazard(u). Far to the left the two cancel, so there it is Laplace's continued fraction."""
    found, far = np.asarray(u + _hazard(u)), u < -4
    size, fraction = -np.asarray(u)[far], np.zeros(np.count_nonzero(far))
    for k in range(48 if len(size) else 0, 0, -1):
        fraction = k / (size + fraction)
    found[far] = fraction
    return found


def _log_cosh(u: Floats) -> Floats:
    size = np.abs(u)
    return np.where(size < 20, np.log1p(2 * np.sinh(np.minimum(size, 20) / 2) ** 2), size - math.log(2))


def _pdf(sp: Any, u: Any) -> Any:
    return sp.exp(-(u**2) / 2) / sp.sqrt(2 * sp.pi)


def _cdf(sp: Any, u: Any) -> Any:
    return sp.erfc(-u / sp.sqrt(2)) / 2


def _gaussian(u: Floats) -> Floats:
    return np.asarray(1 + np.minimum(np.abs(u), 40) ** 2 / 16)


def _polygamma(order: int) -> Primitive:
    extent = (-math.inf, math.inf) if not order else _POSITIVE if order % 2 else (-math.inf, 0.0)
    return Primitive(
        lambda sp, u: sp.polygamma(order, u),
        _special("polygamma", order) if order else _special("digamma"),
        "falling" if order % 2 else "rising",
        extent,
        error=SPECIAL,
        floor=float(not order),
        needs_positive=True,
    )


PRIMITIVES = {
    "exp": Primitive(lambda sp, u: sp.exp(u), np.exp, "rising", _POSITIVE, at_zero=1.0),
    "log": Primitive(lambda sp, u: sp.log(u), np.log, "rising", needs_positive=True),
    "sin": Primitive(lambda sp, u: sp.sin(u), np.sin, "wave", _UNIT, -1, turn=math.pi / 2, at_zero=0.0),
    "cos": Primitive(lambda sp, u: sp.cos(u), np.cos, "wave", _UNIT, 1, at_zero=1.0),
    "tan": Primitive(lambda sp, u: sp.tan(u), np.tan, "branches", parity=-1, at_zero=0.0),
    "sinh": Primitive(lambda sp, u: sp.sinh(u), np.sinh, "rising", parity=-1, at_zero=0.0),
    "cosh": Primitive(lambda sp, u: sp.cosh(u), np.cosh, "valley", (1.0, math.inf), 1, at_zero=1.0),
    "tanh": Primitive(
        lambda sp, u: sp.tanh(u),
        np.tanh,
        "rising",
        _UNIT,
        -1,
        at_zero=0.0,
        slope=lambda f, u: f.cosh(u) ** -2,
    ),
    "atan": Primitive(lambda sp, u: sp.atan(u), np.arctan, "rising", parity=-1, at_zero=0.0),
    "erf": Primitive(
        lambda sp, u: sp.erf(u), _special("erf"), "rising", _UNIT, -1, SPECIAL, at_zero=0.0, saturates=True
    ),
    "normal_pdf": Primitive(
        _pdf, _density, "peak", _POSITIVE, 1, 8 * LIBRARY, _gaussian, slope=lambda f, u: -u * f.normal_pdf(u)
    ),
    "normal_cdf": Primitive(
        _cdf,
        _special("ndtr"),
        "rising",
        (0.0, 1.0),
        error=SPECIAL,
        tail=_gaussian,
        saturates=True,
        at_zero=0.5,
        slope=lambda f, u: f.normal_pdf(u),
    ),
    "loggamma": Primitive(
        lambda sp, u: sp.loggamma(u),
        _special("gammaln"),
        "valley",
        error=SPECIAL,
        floor=1.0,
        turn=1.4616321449683623,
        needs_positive=True,
    ),
    "logistic": Primitive(
        lambda sp, u: sp.log(1 + sp.exp(u)),
        lambda u: np.logaddexp(0.0, u),
        "rising",
        _POSITIVE,
        error=4 * LIBRARY,
        slope=lambda f, u: f.sigmoid(u),
    ),
    # No model names the rest. They keep the tails of the others' logarithms and derivatives accurate.
    "sigmoid": Primitive(
        lambda sp, u: 1 / (1 + sp.exp(-u)),
        lambda u: 1 / (1 + np.exp(-u)),
        "rising",
        (0.0, 1.0),
        error=4 * LIBRARY,
        at_zero=0.5,
        slope=lambda f, u: f.sigmoid(u) * f.sigmoid(-u),
    ),
    "log_cosh": Primitive(
        lambda sp, u: sp.log(sp.cosh(u)),
        _log_cosh,
        "valley",
        _POSITIVE,
        1,
        8 * LIBRARY,
        at_zero=0.0,
        slope=lambda f, u: f.tanh(u),
    ),
    "log_normal_cdf": Primitive(
        lambda sp, u: sp.log(_cdf(sp, u)),
        _special("log_ndtr"),
        "rising",
        (-math.inf, 0.0),
        error=SPECIAL,
        tail=_gaussian,
        slope=lambda f, u: f.hazard(u),
    ),
    "hazard": Primitive(
        lambda sp, u: _pdf(sp, u) / _cdf(sp, u),
        _hazard,
        "falling",
        _POSITIVE,
        error=SPECIAL,
        tail=_gaussian,
        slope=lambda f, u: -f.hazard(u) * f.excess(u),
    ),
    "excess": Primitive(
        lambda sp, u: u + _pdf(sp, u) / _cdf(sp, u),
        _excess,
        "rising",
        _POSITIVE,
        error=16 * SPECIAL,
        slope=lambda f, u: 1 - f.hazard(u) * f.excess(u),
    ),
    **{f"polygamma{order}": _polygamma(order) for order in range(HIGHEST_POLYGAMMA + 1)},
}
