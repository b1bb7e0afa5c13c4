"""How the gap, and the hypervolume gap if it was tracked, fell as the run went."""

from matplotlib.figure import Figure

from cvopdsl.results.record import Record
from cvopdsl.showing.pictures import style

_SERIES = {"gap": "certified gap", "hypervolume": "hypervolume gap (%)"}


def draw_convergence(figure: Figure, result: Record) -> None:
    # The axes are logarithmic, so a figure that is unknown or zero has no place on them.
    series = {
        key: rounds
        for key in _SERIES
        if (
            rounds := [(r["solves"], r[key]) for r in result.history if r["solves"] and (r.get(key) or 0) > 0]
        )
    }
    if not series:
        style.notice(figure, "No round of this run ended with a positive gap", result.message)
        return
    panels = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    for axes, (key, rounds) in zip(panels, series.items(), strict=True):
        marker = "o" if len(rounds) < 100 else ""
        axes.loglog(*zip(*rounds, strict=True), color=style.LINE, marker=marker, markersize=3.5)
        axes.set(ylabel=_SERIES[key], xlabel="solves")
        axes.grid(which="both")
        axes.label_outer()
        if key == "gap" and result.eps:
            axes.axhline(result.eps, color=style.BAND, linestyle="dashed", label="tolerance")
            axes.legend()
    style.entitle(figure, "Convergence", result)
