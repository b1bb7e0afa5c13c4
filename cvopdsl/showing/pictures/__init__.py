"""Pictures of a result, with matplotlib."""

import io
import warnings
from collections.abc import Callable, Sequence

import matplotlib
from matplotlib.figure import Figure

from cvopdsl.arrays import Floats
from cvopdsl.errors import OptionError
from cvopdsl.results.record import Record
from cvopdsl.showing.pictures.convergence import draw_convergence
from cvopdsl.showing.pictures.decisions import draw_decisions
from cvopdsl.showing.pictures.front import draw_front
from cvopdsl.showing.pictures.lower_image import draw_lower_image
from cvopdsl.showing.pictures.overlay import draw_overlay
from cvopdsl.showing.pictures.pairs import marks_of
from cvopdsl.showing.pictures.style import SIZE, styled
from cvopdsl.showing.plots import PLOTS

DOTS_PER_INCH = 150

_PAINTERS = dict(zip(PLOTS[1:], (draw_decisions, draw_lower_image, draw_convergence), strict=True))


def picture_bytes(
    results: Sequence[Record], kind: str, form: str, names: Sequence[str] = (), chosen: Floats | None = None
) -> bytes:
    """A `png`, `svg` or `pdf` file. It needs no display, and leaves pyplot's state alone."""
    content = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        _drawn(results, kind, Figure, names, chosen).savefig(content, format=form, dpi=DOTS_PER_INCH)
    return content.getvalue()


def pyplot_figure(results: Sequence[Record], kind: str) -> Figure:
    from matplotlib import pyplot

    with styled():
        figure = _drawn(results, kind, pyplot.figure)
    if "inline" in matplotlib.get_backend():
        # A notebook shows both the value of a cell and each open figure.
        pyplot.close(figure)
    return figure


def _drawn(
    results: Sequence[Record],
    kind: str,
    new_figure: Callable[..., Figure],
    names: Sequence[str] = (),
    chosen: Floats | None = None,
) -> Figure:
    if kind not in PLOTS:
        raise OptionError(f"a picture is one of {', '.join(PLOTS)}, not {kind!r}")
    if len(results) > 1 and kind != "front":
        raise OptionError(f"several results can share a picture of the front, but not one of the {kind}")
    figure = new_figure(figsize=SIZE, layout="constrained")
    if len(results) > 1:
        draw_overlay(figure, results, names, marks_of(results, chosen))
    elif kind == "front":
        draw_front(figure, results[0], marks_of(results, chosen))
    else:
        _PAINTERS[kind](figure, results[0])
    return figure
