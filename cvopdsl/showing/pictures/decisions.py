"""How the decision changes along the front: a row of panels for each variable, a column for each path.

A front of two objectives is one path. A larger one is followed along its best trade-offs between the first
objective and each of the next few.
"""

import itertools

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cvopdsl.arrays import Floats, Ints
from cvopdsl.results.record import Record
from cvopdsl.results.text import shortened
from cvopdsl.showing import shapes
from cvopdsl.showing.composition import SERIES, Composition, composition
from cvopdsl.showing.pictures import style

MOST_PATHS = 3
MOST_VARIABLES = 4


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
            handles = _draw_parts(axes, result.values[path, i], parts, path)
        row[0].set_ylabel(style.literal(shortened(parts.title, 40)))
        names = [style.literal(shortened(name, 26)) for name in parts.names]
        turn = -1 if parts.stacks else 1
        if variable.size > 1:
            row[-1].legend(
                handles[::turn], names[::turn], loc="center left", bbox_to_anchor=(1.01, 0.5), fontsize=8
            )
    for column, (i, j, path) in zip(panels.T, paths, strict=True):
        column[-1].set_xlabel(style.axis_name(result.objectives[i]))
        column[-1].xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        ends = f"{result.values[path[0], j]:.4g} to {result.values[path[-1], j]:.4g}"
        column[0].set_title(
            f"for the best {style.literal(shortened(result.names[j], 20))}, {ends}", fontsize=9.5
        )
    rest = f", {len(shown)} of {len(variables)} variables" * (len(shown) < len(variables))
    style.entitle(figure, f"Decisions along the front{rest}", result)


def _paths(result: Record) -> list[tuple[int, int, Ints]]:
    """The objective along the axis, the one traded against it, and the points in order."""
    pairs = itertools.combinations(range(len(result.objectives)), 2)
    paths = ((i, j, shapes.pair_front(result, i, j)) for i, j in pairs)
    found = [path for path in paths if len(path[2]) > 1][: min(MOST_PATHS, len(result.objectives) - 1)]
    found = found or [(0, 1, np.arange(len(result.values)))]
    return [(i, j, path[np.argsort(result.values[path, i])]) for i, j, path in found]


def _draw_parts(axes: Axes, places: Floats, parts: Composition, path: Ints) -> list[Artist]:
    values, colours = parts.values[path].T, [*SERIES[: len(parts.names) - parts.has_rest], style.SHADOW]
    axes.margins(x=0)
    axes.tick_params(labelsize=8)
    if parts.stacks:
        return list(axes.stackplot(places, values, colors=colours, linewidth=0.3, edgecolor="white"))
    axes.grid()
    return [
        axes.plot(places, row, color=colour, linewidth=1.5)[0]
        for row, colour in zip(values, colours, strict=False)
    ]
