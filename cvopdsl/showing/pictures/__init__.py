"""Pictures of a result, with matplotlib."""

import io
import warnings
from collections.abc import Callable

import matplotlib
from matplotlib.figure import Figure

from cvopdsl.errors import OptionError
from cvopdsl.showing.forms import PLOTS
from cvopdsl.showing.pictures.convergence import draw_convergence
from cvopdsl.showing.pictures.front import draw_front
from cvopdsl.showing.pictures.lower_image import draw_lower_image
from cvopdsl.showing.pictures.style import SIZE, styled
from cvopdsl.results.record import Record

DOTS_PER_INCH = 150

_PAINTERS = dict(zip(PLOTS, (draw_front, draw_lower_image, draw_convergence), strict=True))


def picture_bytes(result: Record, kind: str, form: str) -> bytes:
    """A `png`, `svg` or `pdf` file. It needs no display, and leaves pyplot's state alone."""
    content = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        _drawn(result, kind, Figure).savefig(content, format=form, dpi=DOTS_PER_INCH)
    return content.getvalue()


def pyplot_figure(result: Record, kind: str) -> Figure:
    from matplotlib import pyplot

    with styled():
        figure = _drawn(result, kind, pyplot.figure)
    if "inline" in matplotlib.get_backend():
        # A notebook shows both the value of a cell and each open figure.
        pyplot.close(figure)
    return figure


def _drawn(result: Record, kind: str, new_figure: Callable[..., Figure]) -> Figure:
    if kind not in PLOTS:
        raise OptionError(f"a picture is one of {', '.join(PLOTS)}, not {kind!r}")
    figure = new_figure(figsize=SIZE, layout="constrained")
    _PAINTERS[kind](figure, result)
    return figure
