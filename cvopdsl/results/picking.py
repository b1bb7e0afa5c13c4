"""One decision from a front, with no further solve.

The model is convex, so a mixture of stored solutions is feasible, and its objectives are at least as
good, in the order of the cone, as the same mixture of the stored values.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvopdsl.arrays import Floats
from cvopdsl.errors import OptionError, PickError
from cvopdsl.problem import split
from cvopdsl.results.conditions import Limit, find_objective, read_limits
from cvopdsl.results.document import plain
from cvopdsl.results.mixtures import Mixtures, Optimum, Region
from cvopdsl.results.ranges import best_and_worst, is_flat, spread
from cvopdsl.results.result import Result
from cvopdsl.results.text import column, printable, shortened, table

NEAR_ENOUGH = 1e-7
"""A limit that is missed by less than this share of the objective's range counts as met."""

NO_RATE = 1e-9
"""An objective whose weight is below this share of the largest is not being traded."""

SHOWN_ENTRIES = 60
"""Of a variable with more entries, the text of a choice shows only so many, and no zeros."""


@dataclass(frozen=True, eq=False)
class Choice:
    """A decision, the mixed objective values that it attains or betters, and the trade-off there."""

    objectives: dict[str, float]
    variables: dict[str, Floats]
    rates: dict[str, dict[str, float]]
    """`rates[a][b]` is the change in a for each unit that b rises along the front, all others held."""
    note: str
    """In what sense the decision is at least as good as `objectives`."""
    _result: Result = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `cvopdsl pick --json` prints."""
        return {key: plain(getattr(self, key)) for key in ("objectives", "variables", "rates", "note")}

    def __str__(self) -> str:
        parts = [self._objective_lines(), self._variable_lines(), self._rate_lines(), [self.note]]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def _objective_lines(self) -> list[str]:
        figures = zip(
            self.objectives.items(), *best_and_worst(self._result), spread(self._result), strict=True
        )
        rows = [[shortened(name), *column([value, *ends], span)] for (name, value), *ends, span in figures]
        return table([["objective", "chosen", "best", "worst"], *rows])

    def _variable_lines(self) -> list[str]:
        rows = [["variable", "value"]]
        for variable in self._result.declarations:
            values = self.variables[variable.name].ravel()
            texts = column(values, np.abs(values).max(initial=0))
            entries = [list(entry) for entry in zip(variable.entry_names(), texts, strict=True)]
            rows += _abridged(variable.name, entries) if len(entries) > SHOWN_ENTRIES else entries
        return table(rows)

    def _rate_lines(self) -> list[str]:
        if not self.rates:
            return []
        name, rates = next(iter(self.rates.items()))
        lines = [
            f"  {name} changes by {rate:+.4g} for each unit more of {other}" for other, rate in rates.items()
        ]
        return ["Exchange rates here, with the other objectives held:", *map(printable, lines)]


def _abridged(name: str, entries: list[list[str]]) -> list[list[str]]:
    nonzero = [entry for entry in entries if float(entry[1])]
    rows = nonzero[:SHOWN_ENTRIES]
    if len(nonzero) > SHOWN_ENTRIES:
        rows.append([f"{len(nonzero) - SHOWN_ENTRIES:,} more of {name}", "see --json"])
    if len(nonzero) < len(entries):
        rows.append([f"{len(entries) - len(nonzero):,} others of {name}", "0"])
    return rows


def pick(
    result: Result, best: str | None, where: str | Sequence[str], weights: Sequence[float] | None, knee: bool
) -> Choice:
    if (best is not None) + (weights is not None) + bool(knee) != 1:
        raise OptionError("give exactly one of --best NAME, --weights W1,W2,... and --knee")
    texts = where if isinstance(where, list | tuple) else [where] if where else []
    limits = [limit for text in texts for limit in read_limits(str(text), result.names)]
    prices = _prices(result, best, weights)
    if not len(result.values):
        raise PickError(f"there is no point to pick from; the run ended as {result.status}: {result.message}")
    mixtures = Mixtures(result)
    region = _reachable_region(result, mixtures, limits)
    if prices is None:
        return _choice(result, mixtures, mixtures.knee(region), leading=0)
    cost = prices / prices.max() * np.abs(mixtures.unit)
    optimum = mixtures.lowest(cost / cost.max(), region)
    if optimum is None:
        raise PickError(
            f"{best or 'the weighted sum'} improves without end along this unbounded front; "
            "limit another objective with --where"
        )
    return _choice(result, mixtures, optimum, leading=int((prices > 0).argmax()))


def _prices(result: Result, best: str | None, weights: Sequence[float] | None) -> Floats | None:
    """The weight of each objective in the sum to optimise; None for the knee."""
    count = len(result.objectives)
    if best is not None:
        return np.eye(1, count, find_objective(str(best), result.names)).ravel()
    if weights is None:
        return None
    try:
        prices = np.asarray(weights, float)
    except (TypeError, ValueError):
        prices = np.empty(0)
    if prices.shape != (count,):
        raise OptionError(f"--weights needs {count} numbers, one for each of: {', '.join(result.names)}")
    if not (np.isfinite(prices).all() and (prices >= 0).all() and prices.any()):
        raise OptionError("--weights must be finite, nonnegative and not all zero, whatever the senses")
    return prices


def _reachable_region(result: Result, mixtures: Mixtures, limits: list[Limit]) -> Region:
    region = mixtures.region(limits)
    if not limits:
        return region
    nearest, shortfall = mixtures.closest_to(region)
    if shortfall > NEAR_ENOUGH:
        raise PickError(_how_near(result, mixtures, limits, mixtures.values(nearest)))
    return Region(region.rows, region.bounds + shortfall)


def _how_near(result: Result, mixtures: Mixtures, limits: list[Limit], nearest: Floats) -> str:
    def reached(limit: Limit, values: Floats) -> str:
        i = limit.objective
        return f"{result.names[i]} = {column([values[i]], abs(mixtures.unit[i]) / 100)[0]}"

    lines = [
        f"no point of the front has {' and '.join(limit.describe(result.names) for limit in limits)}",
        f"  the nearest has {', '.join(dict.fromkeys(reached(limit, nearest) for limit in limits))}",
    ]
    for k, limit in enumerate(limits if len(limits) > 1 else []):
        others, how = mixtures.region(limits[:k] + limits[k + 1 :]), "keeping the other limits"
        if mixtures.closest_to(others)[1] > 0:
            others, how = mixtures.region([]), "with no other limit"
        if (optimum := mixtures.lowest(mixtures.region([limit]).rows[0], others)) is not None:
            lines.append(f"  {how}, one can reach {reached(limit, mixtures.values(optimum.shares))}")
    return "\n".join(map(printable, lines))


def _choice(result: Result, mixtures: Mixtures, optimum: Optimum, leading: int) -> Choice:
    return Choice(
        objectives=dict(zip(result.names, mixtures.values(optimum.shares).tolist(), strict=True)),
        variables=split(result.declarations, optimum.shares @ mixtures.decisions),
        rates=_rates(result, mixtures, optimum.normal, leading),
        note=mixing_note(result),
        _result=result,
    )


def _rates(result: Result, mixtures: Mixtures, normal: Floats, leading: int) -> dict[str, dict[str, float]]:
    """The slopes of the supporting plane, between the objectives that it weighs, `leading` first."""
    traded = np.flatnonzero((np.abs(normal) > NO_RATE * np.abs(normal).max()) & ~is_flat(result))
    weights = {
        result.names[i]: float(normal[i] / mixtures.unit[i])
        for i in sorted(traded, key=lambda i: i != leading)
    }
    if len(weights) < 2:
        return {}
    return {a: {b: -weights[b] / weights[a] for b in weights if b != a} for a in weights}


def mixing_note(result: Result) -> str:
    """What convexity promises about the true objective values of a mixed decision."""
    if (result.cone.rays * result.signs >= 0).all():
        return "The decision is feasible, and each of its objectives is at least as good as shown."
    return (
        "The decision is feasible, and at least as good as shown in the order of the model's cone: the "
        "values shown, less its true ones, lie in that cone. A single objective may be worse than shown."
    )
