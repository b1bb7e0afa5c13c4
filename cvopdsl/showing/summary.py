"""A result at a glance, for the terminal and for notebooks."""

from html import escape

import numpy as np

from cvopdsl.arrays import Floats
from cvopdsl.results.ranges import best_and_worst, spread
from cvopdsl.results.region import region_text
from cvopdsl.results.record import Record
from cvopdsl.results.text import column, counted, printable, shortened, table

SHOWN_POINTS = 9
SHOWN_OBJECTIVES = 8
"""The rows and the columns of the short table of the front."""


def one_line(result: Record) -> str:
    gap = "no gap" if result.gap is None else f"gap {result.gap:.3g}"
    names = printable(shortened(", ".join(result.names), 60))
    return f"<cvopdsl.Result: {result.status}, {counted(len(result.values), 'point')} of {names}, {gap}>"


def summary_text(result: Record) -> str:
    lines = [printable(result.message), ""]
    lines += table([["status", result.status], *facts(result)], text_columns=2)
    if len(result.values):
        lines += ["", *table(_extremes(result), text_columns=2)]
    if len(result.values) > 1:
        caption, rows = _sample(result)
        lines += ["", f"{caption}:", *table(rows, text_columns=0)]
    return "\n".join(lines)


def summary_html(result: Record) -> str:
    parts = [f"<p>{escape(result.message)}</p>"]
    parts.append(_html_table([["status", result.status], *facts(result)], header=False))
    if len(result.values):
        parts.append(_html_table(_extremes(result)))
    if len(result.values) > 1:
        caption, rows = _sample(result)
        parts += [f"<p>{caption}</p>", _html_table(rows)]
    return f"<div>{''.join(parts)}</div>"


def _html_table(rows: list[list[str]], header: bool = True) -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(row, "th" if header and not k else "td") for k, row in enumerate(rows))
    # The classes keep a notebook's MathJax away from dollar signs in labels.
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'


def facts(result: Record) -> list[list[str]]:
    """The figures of a run, each with its name."""
    stats, indicators = result.stats, result.indicators or {}
    work = f"{counted(stats.get('solves', 0), 'solve')} in {stats.get('seconds') or 0:.2f} s"
    rows = []
    if result.conflict:
        rows.append(["conflict", ", ".join(result.conflict)])
    if len(result.values):
        rows += [["gap", gap_text(result)], ["front", _front_text(result)]]
    if result.proved_within is not None:
        rows.append(["proved for", region_text(result.proved_within)])
    elif result.proof is not None and len(result.cuts.bounds) > len(result.proof.unproved):
        rows.append(["proved for", "every feasible decision"])
    rows.append(["work", f"{work} ({result.algorithm})"])
    if (error := indicators.get("primal_error")) is not None:
        rows.append(["primal error", f"{error:.3g}"])
    if (volume := indicators.get("hypervolume")) is not None:
        stderr = indicators.get("hypervolume_stderr") or 0
        rows.append(["hypervolume", f"{volume:.3g}% (standard error {stderr:.2g})"])
    return rows


def gap_text(result: Record) -> str:
    if result.gap is None:
        return "not bounded yet"
    units = "in the objectives' own units" if (result.scale == 1).all() else "of each objective's range"
    asked = "" if result.eps is None else f"; asked for {result.eps:g}"
    return f"{result.gap:.3g} {units} ({result.norm}-norm{asked})"


def _front_text(result: Record) -> str:
    text = f"{counted(len(result.values), 'point')}, {counted(len(result.cuts.bounds), 'cut')}"
    if result.point_directions is None:
        return text
    return f"{text}; unbounded, with {counted(len(result.directions), 'direction')}"


def _extremes(result: Record) -> list[list[str]]:
    rows = zip(result.objectives, *best_and_worst(result), spread(result), strict=True)
    return [["objective", "sense", "best", "worst"]] + [
        [shortened(objective.name), objective.sense, *column([best, worst], span)]
        for objective, best, worst, span in rows
    ]


def _sample(result: Record) -> tuple[str, list[list[str]]]:
    """A caption, and a table of points spread over the front."""
    units, count, q = spread(result), len(result.values), len(result.objectives)
    rows = result.values[_far_apart(result.values * result.signs / units)]
    shown = range(min(q, SHOWN_OBJECTIVES))
    columns = [[shortened(result.names[i], 20), *column(rows[:, i], units[i])] for i in shown]
    caption = f"{len(rows)} of the {count:,} points" if len(rows) < count else "The points"
    if q > SHOWN_OBJECTIVES:
        caption += f", in the first {SHOWN_OBJECTIVES} objectives"
    return caption, [list(row) for row in zip(*columns, strict=True)]


def _far_apart(costs: Floats) -> list[int]:
    """The best point of each objective, then those farthest from the chosen; sorted by the first."""
    chosen: list[int] = []
    waiting = list(dict.fromkeys(costs.argmin(axis=0).tolist()))
    distance = np.full(len(costs), np.inf)
    while len(chosen) < SHOWN_POINTS and distance.max() > 0:
        chosen.append(waiting.pop(0) if waiting else int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(costs - costs[chosen[-1]], axis=1))
    return sorted(chosen, key=lambda row: tuple(costs[row]))
