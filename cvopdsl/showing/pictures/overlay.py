"""Several fronts of the same objectives in one picture, with a legend of what differs."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cvopdsl.errors import ResultError
from cvopdsl.results.record import Record
from cvopdsl.results.text import counted, shortened
from cvopdsl.showing import shapes
from cvopdsl.showing.composition import SERIES
from cvopdsl.showing.pictures import pairs, style
from cvopdsl.showing.settings import differences

MOST_PANELS = 15


def draw_overlay(figure: Figure, results: Sequence[Record], names: Sequence[str], marks: pairs.Marks) -> None:
    first, names = results[0], names or [f"front {k + 1}" for k in range(len(results))]
    for result, name in zip(results, names, strict=True):
        if result.objectives != first.objectives:
            raise ResultError(f"{name} has other objectives than {names[0]}, so they cannot share a picture")
    if len(first.objectives) < 2:
        raise ResultError("a front of one objective is a number, and there is nothing to lay over it")
    shown = list(itertools.combinations(range(len(first.objectives)), 2))[:MOST_PANELS]
    across, down = min(3, len(shown)), math.ceil(len(shown) / 3)
    if across > 1:
        figure.set_size_inches(11.5, 1.4 + 3.3 * down)
    for place, (i, j) in enumerate(shown, 1):
        axes = figure.add_subplot(down, across, place)
        for result, colour in zip(results, itertools.cycle(SERIES)):
            if len(values := result.values):
                line = (
                    shapes.band(result).within_view()
                    if across == 1
                    else shapes.joined(result, shapes.pair_front(result, i, j))[:, [i, j]]
                )
                look: dict[str, Any] = {
                    "markersize": 0.8 * pairs.marker_size(result),
                    "rasterized": len(values) > style.MANY,
                }
                axes.plot(*values[:, [i, j]].T, "o", color=colour, alpha=0.55, markeredgewidth=0, **look)
                axes.plot(*line.T, color=colour, linewidth=1.5)
        pairs.label_pair(axes, first, i, j)
        pairs.draw_marks(axes, marks, (i, j))
    handles = [
        Line2D([], [], color=colour, marker="o") for _, colour in zip(results, itertools.cycle(SERIES))
    ]
    labels = [
        style.literal(shortened(text, 70))
        + f" ({result.status.replace('_', ' ')})" * (result.status != "solved")
        for result, text in zip(results, differences(results, names), strict=True)
    ]
    columns = max(1, min(4, int(12 * figure.get_figwidth() / (6 + max(map(len, labels))))))
    figure.legend(
        handles + axes.get_legend_handles_labels()[0],
        [*labels, *marks],
        loc="outside lower center",
        ncols=columns,
    )
    lines = "; each line is the best trade-off between its two objectives alone" * (across > 1)
    style.head(figure, "Trade-off fronts", counted(len(results), "front") + lines)
