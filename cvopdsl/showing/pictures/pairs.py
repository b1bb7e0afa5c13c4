"""Panels of two objectives each, from which values can be read; and the marks of single decisions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cvopdsl.arrays import Floats
from cvopdsl.results.record import Record
from cvopdsl.showing import shapes
from cvopdsl.showing.pictures.style import COLOURS, GREY, INK, MANY, axis_name

Marks: TypeAlias = Mapping[str, Floats]
"""Objective vectors, under `held` and `chosen`."""

LOOKS: dict[str, dict[str, Any]] = {
    "held": {"marker": "D", "markersize": 7, "color": INK},
    "chosen": {"marker": "*", "markersize": 15, "color": "#d1342f"},
}


def marks_of(results: Sequence[Record], chosen: Floats | None) -> Marks:
    held = [[one.against["objectives"][name] for name in one.names] for one in results if one.against]
    marks = {"held": np.array(held[0], float)} if held else {}
    return marks if chosen is None else marks | {"chosen": chosen}


def draw_marks(axes: Axes, marks: Marks, shown: Sequence[int]) -> None:
    for name, values in marks.items():
        look = {"linestyle": "", "markeredgecolor": "white", "markeredgewidth": 0.7, **LOOKS[name]}
        axes.plot(*values[list(shown), None], label=name, zorder=9, **look)


def marker_size(result: Record) -> float:
    return float(np.clip(30 / math.sqrt(len(result.values)), 1, 5))


def label_pair(axes: Axes, result: Record, across: int, up: int) -> None:
    axes.set(xlabel=axis_name(result.objectives[across]), ylabel=axis_name(result.objectives[up]))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    axes.tick_params(labelsize=8)
    axes.grid()
    axes.set_axisbelow(True)


def draw_coloured_pair(
    figure: Figure, axes: Axes, result: Record, order: Sequence[int], marks: Marks
) -> None:
    """The first two objectives of `order` as the axes, and the third as the colour."""
    (across, up, third), values = order, result.values
    axes.plot(
        *shapes.joined(result, shapes.pair_front(result, across, up))[:, [across, up]].T,
        color=GREY,
        linewidth=0.8,
    )
    look: dict[str, Any] = {
        "s": (1.4 * marker_size(result)) ** 2,
        "linewidths": 0,
        "rasterized": len(values) > MANY,
        "zorder": 3,
    }
    dots = axes.scatter(values[:, across], values[:, up], c=values[:, third], cmap=COLOURS, **look)
    bar = figure.colorbar(dots, ax=axes, label=axis_name(result.objectives[third]), pad=0.02, aspect=28)
    bar.ax.tick_params(labelsize=8)
    bar.outline.set_visible(False)
    label_pair(axes, result, across, up)
    draw_marks(axes, marks, (across, up))
