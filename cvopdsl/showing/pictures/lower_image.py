"""The lower image: the least weighted sum p(w), over the slice c·w = 1 of the weights.

The weights apply to the objectives divided by `scale`, the maximised ones negated. c is the sum of the
cone's unit rays, with largest entry 1; so for the orthant the weights sum to 1.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from scipy.spatial import Delaunay, QhullError

from cvopdsl.arrays import Floats, unit_rows
from cvopdsl.errors import ResultError
from cvopdsl.results.record import Record
from cvopdsl.results.text import shortened
from cvopdsl.showing.pictures import style
from cvopdsl.showing.pictures.style import BAND, COLOURS, INK, LINE, MANY, PALE

STEPS = 400
"""The weights at which the upper bound on p is drawn."""

HEIGHT = "least weighted sum"


@dataclass(frozen=True)
class _Slice:
    weights: Floats
    bounds: Floats
    costs: Floats
    """The points, in the coordinates that the weights apply to."""
    names: list[str]
    shown: list[int]
    """All entries of a weight but the one that the others decide."""


def draw_lower_image(figure: Figure, result: Record) -> None:
    if result.has_integers:
        raise ResultError("the lower image is for convex fronts, and this one has whole-number variables")
    if not len(result.cuts.bounds):
        style.notice(figure, "No lower image: no weighted sum has a bound", result.message)
        return
    {2: _draw_curve, 3: _draw_contours}.get(len(result.objectives), _draw_panels)(figure, _slice(result))
    style.entitle(figure, "Lower image", result)


def _slice(result: Record) -> _Slice:
    factors = result.scale * result.signs
    c = unit_rows(unit_rows(result.cone.rays / factors).sum(axis=0), np.inf)
    sizes = result.cuts.weights * factors @ c
    if not (sizes > 0).all():
        raise ResultError("the result cannot be drawn: a weight lies outside the dual of its cone")
    decided = len(c) - 1 - int(np.abs(c)[::-1].argmax())
    unit = "" if (result.scale == 1).all() else " / range"
    return _Slice(
        weights=result.cuts.weights * factors / sizes[:, None],
        bounds=result.cuts.bounds / sizes,
        costs=result.values / factors,
        names=[f"weight of {style.literal(shortened(name, 28))}{unit}" for name in result.names],
        shown=[i for i in range(len(c)) if i != decided],
    )


def _draw_curve(figure: Figure, image: _Slice) -> None:
    axes, (i,) = figure.add_subplot(), image.shown
    order = np.argsort(image.weights[:, i])
    weights, bounds = image.weights[order], image.bounds[order]
    if len(image.costs):
        grid = np.linspace(weights[0], weights[-1], STEPS)
        grid = np.unique(np.vstack([grid, weights[:: 1 + len(weights) // STEPS]]), axis=0)
        upper = [(image.costs @ weight).min() for weight in grid]
        lower = np.interp(grid[:, i], weights[:, i], bounds)
        axes.fill_between(grid[:, i], lower, upper, color=BAND, linewidth=0, label="p(w) lies in this band")
    floor = bounds.min() - 0.15 * (np.ptp(bounds) or 1.0)
    axes.fill_between(weights[:, i], floor, bounds, color=PALE, linewidth=0, label="in the lower image")
    marker = "o" if len(bounds) <= STEPS else ""
    axes.plot(weights[:, i], bounds, color=LINE, linewidth=1.2, marker=marker, markersize=3, label="cuts")
    axes.set(xlabel=image.names[i], ylabel=HEIGHT, ylim=(floor, None))
    figure.legend(loc="outside lower center", ncols=3)


def _draw_contours(figure: Figure, image: _Slice) -> None:
    axes, places = figure.add_subplot(), image.weights[:, image.shown]
    with suppress(QhullError):  # weights on one line enclose no area
        mesh = Triangulation(places[:, 0], places[:, 1], Delaunay(places).simplices)
        levels = axes.tricontourf(mesh, image.bounds, levels=16, cmap=COLOURS)
        figure.colorbar(levels, label=HEIGHT)
    if len(places) <= MANY:
        axes.plot(*places.T, "o", color=INK, markersize=2.5, markeredgewidth=0, clip_on=False, label="cuts")
        axes.legend(loc="upper right")
    axes.set(xlabel=image.names[image.shown[0]], ylabel=image.names[image.shown[1]])


def _draw_panels(figure: Figure, image: _Slice) -> None:
    count = len(image.names)
    across = math.ceil(math.sqrt(count))
    down = math.ceil(count / across)
    figure.set_size_inches(max(style.SIZE[0], 2.2 * across), max(style.SIZE[1], 1.8 * down))
    for i, name in enumerate(image.names):
        axes = figure.add_subplot(down, across, i + 1)
        many = len(image.bounds) > MANY
        axes.plot(image.weights[:, i], image.bounds, "o", color=LINE, markersize=2.5, rasterized=many)
        axes.set(xlabel=name, ylabel="" if i % across else HEIGHT)
