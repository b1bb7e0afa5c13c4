"""How the decision changes along the front: a row of panels for each variable, a column for each path.

A front of two objectives is one path. A larger one is followed along the best trade-offs between two
objectives alone, for the pairs that conflict most.
"""

import itertools

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cvopdsl.arrays import Floats, Ints
from cvopdsl.results.ranges import spread
from cvopdsl.results.record import Record
from cvopdsl.results.text import column, shortened
from cvopdsl.showing import shapes
from cvopdsl.showing.composition import SERIES, Composition, composition
from cvopdsl.showing.pictures import style

MOST_PATHS = 3
MOST_PAIRS = 45
MOST_VARIABLES = 4
BAR = 0.006
"""Half the width of a lone point's bar, as a share of the axis."""


def draw_decisions(figure: Figure, result: Record) -> None:
    variables = [variable for variable in result.declarations if variable.size]
    if len(result.values) < 2 or not variables:
        style.notice(figure, "No change to show: the front has fewer than two points", result.message)
        return
    paths = _paths(result)
    shown = sorted(sorted(variables, key=lambda v: -v.size)[:MOST_VARIABLES], key=variables.index)
    figure.set_size_inches(3.2 + 4.2 * len(paths), 1.6 + 3.1 * len(shown))
    panels = figure.subplots(len(shown), len(paths), sharex="col", sharey="row", squeeze=False)
    for row, variable in zip(panels, shown, strict=True):
        parts = composition(variable, result.variables[variable.name])
        for axes, (i, _, path) in zip(row, paths, strict=True):
            handles = _draw_parts(axes, *_broken(result, path, i, parts.values[path]), parts)
        row[0].set_ylabel(style.literal(shortened(parts.title, 40)))
        names = [style.literal(shortened(name, 26)) for name in parts.names]
        turn = -1 if parts.stacks else 1
        if variable.size > 1:
            row[-1].legend(
                handles[::turn], names[::turn], loc="center left", bbox_to_anchor=(1.01, 0.5), fontsize=8
            )
    for stack, (i, j, path) in zip(panels.T, paths, strict=True):
        stack[-1].set_xlabel(style.axis_name(result.objectives[i]))
        stack[-1].xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        ends = " to ".join(column(result.values[path[[0, -1]], j], spread(result)[j]))
        stack[0].set_title(
            f"for the best {style.literal(shortened(result.names[j], 20))}, {ends}", fontsize=9.5
        )
    rest = f", {len(shown)} of {len(variables)} variables" * (len(shown) < len(variables))
    style.entitle(figure, f"Decisions along the front{rest}", result)


def _paths(result: Record) -> list[tuple[int, int, Ints]]:
    """The objective along the axis, the one traded against it, and the points in order."""
    pairs, units = itertools.combinations(range(len(result.objectives)), 2), spread(result)
    paths = [
        (i, j, path)
        for i, j in itertools.islice(pairs, MOST_PAIRS)
        if len(path := shapes.pair_front(result, i, j)) > 1
    ]
    extents = np.array([(np.ptp(result.values[path], axis=0) / units)[[i, j]].min() for i, j, path in paths])
    widest = np.argsort(-extents.round(1), kind="stable")[: min(MOST_PATHS, len(units) - 1)]
    found = [paths[k] for k in np.sort(widest)]
    found = found or [(0, 1, np.arange(len(result.values)))]
    return [(i, j, path[np.argsort(result.values[path, i])]) for i, j, path in found]


def _broken(result: Record, path: Ints, along: int, values: Floats) -> tuple[Floats, Floats]:
    """The places and the values along a path, with NaN at each jump. A short run becomes a bar."""
    rows = np.c_[result.values[path, along], values]
    if result.has_integers:
        half = np.eye(1, rows.shape[1]) * np.ptp(rows[:, 0]) * min(BAR, 0.25 / len(path))
        runs = [
            np.vstack([run[:1] - half, run, run[-1:] + half]) if np.ptp(run[:, 0]) < half[0, 0] else run
            for run in np.split(rows, shapes.jumps(result, path))
        ]
        rows = np.vstack([part for run in runs for part in (run, np.nan * half)][:-1])
    return rows[:, 0], rows[:, 1:].T


def _draw_parts(axes: Axes, places: Floats, values: Floats, parts: Composition) -> list[Artist]:
    colours = [*SERIES[: len(parts.names) - parts.has_rest], style.SHADOW]
    axes.margins(x=0)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.tick_params(labelsize=8)
    if parts.stacks:
        return list(axes.stackplot(places, values, colors=colours, linewidth=0.3, edgecolor="white"))
    axes.grid()
    return [
        axes.plot(places, row, color=colour, linewidth=1.5)[0]
        for row, colour in zip(values, colours, strict=False)
    ]
