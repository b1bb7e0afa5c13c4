"""The result of a run, in the user's own signs and units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cvopdsl.arrays import Floats
from cvopdsl.geometry.ordering import OrderingCone
from cvopdsl.problem import Objective, Variable, signs_of, split
from cvopdsl.results import document, forms

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from cvopdsl.convex.proof import Proof
    from cvopdsl.results.duality import Duality
    from cvopdsl.results.picking import Choice


@dataclass(frozen=True, eq=False)
class Cuts:
    """Every attainable y has `weights @ y >= bounds`."""

    weights: Floats
    bounds: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A front with its certificate. docs/guarantee.md says what it promises."""

    status: str
    message: str
    algorithm: str
    norm: str
    scale: Floats
    eps: float | None
    gap: float | None
    dual_gap: float | None
    cone: OrderingCone
    """In the user's signs, like everything here: a maximised objective's column is negated."""
    objectives: tuple[Objective, ...]
    values: Floats
    declarations: tuple[Variable, ...]
    points: Floats
    """One flat decision for each row of `values`."""
    directions: Floats
    cuts: Cuts
    history: list[dict[str, Any]]
    """For each round: `solves`, `gap`, `seconds`, and with indicators `hypervolume`."""
    fingerprint: str
    stats: dict[str, Any]
    point_directions: Floats | None = None
    """For an unbounded linear problem, a flat feasible direction for each row of `directions`."""
    conflict: list[str] | None = None
    indicators: dict[str, float] | None = None
    direction: Floats | None = None
    """The vector c inside the cone that the model or the options stated, if any."""
    source: str = field(default="")
    """The model's text, for the report."""
    proved_within: dict[str, list[Any]] | None = None
    """None if the cuts hold for every feasible decision. Otherwise `[lower, upper]` for each variable."""
    proof: "Proof | None" = None
    """What `verify` checks the cuts and the status from. None in a result saved without it."""
    unknown: dict[str, Any] = field(default_factory=dict)
    """Keys of a loaded file that this release does not know, kept so that saving loses nothing."""

    @cached_property
    def variables(self) -> dict[str, Floats]:
        """An array for each variable, with one row for each point."""
        return split(self.declarations, self.points)

    @property
    def names(self) -> list[str]:
        """The names of the objectives."""
        return [objective.name for objective in self.objectives]

    @property
    def signs(self) -> Floats:
        """1 for a minimised objective and -1 for a maximised one."""
        return signs_of(self.objectives)

    def to_dict(self) -> dict[str, Any]:
        """The content of the result file, as plain lists and numbers."""
        content: dict[str, Any] = document.plain(document.document(self))
        return content

    def to_pandas(self) -> "pd.DataFrame":
        """One row for each point: the objectives, then the entries of the variables."""
        from cvopdsl.results.table import data_frame

        return data_frame(self)

    def save(self, path: str | PathLike[str], *, plot: str = "front") -> None:
        """Write the form that the ending of `path` names. `plot` is the kind of a picture."""
        forms.save(self, Path(path), plot)

    def pick(
        self,
        best: str | None = None,
        where: str | Sequence[str] = (),
        weights: Sequence[float] | None = None,
        knee: bool = False,
    ) -> "Choice":
        """One decision, mixed from the stored ones: by `best`, `weights` or `knee`, within `where`."""
        from cvopdsl.results.picking import pick

        return pick(self, best, where, weights, knee)

    def plot(self, kind: str = "front") -> "Figure":
        """A pyplot figure of the `front`, the `lower-image` or the run's `convergence`."""
        from cvopdsl.results.pictures import pyplot_figure

        return pyplot_figure(self, kind)

    def duality(self) -> "Duality":
        """The upper and lower images, and the map between their faces."""
        from cvopdsl.results.duality import Duality

        return Duality(self)

    def __repr__(self) -> str:
        from cvopdsl.results.summary import one_line

        return one_line(self)

    def __str__(self) -> str:
        from cvopdsl.results.summary import summary_text

        return summary_text(self)

    def _repr_html_(self) -> str:
        from cvopdsl.results.summary import summary_html

        return summary_html(self)


def load_result(path: str | PathLike[str]) -> Result:
    """Read a saved `.json` result. Raises `ResultError` unless it is whole and consistent."""
    from cvopdsl.results.reader import read_result

    return read_result(Path(path))
