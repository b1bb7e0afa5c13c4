"""The stopping rule of a run, and the frame that follows from it and from the front's extent."""

from dataclasses import dataclass, replace

import numpy as np

from cvopdsl.algorithms.base import Goal
from cvopdsl.algorithms.outcome import Outcome
from cvopdsl.arrays import Floats
from cvopdsl.errors import OptionError
from cvopdsl.geometry.norm import Norm
from cvopdsl.geometry.ordering import OrderingCone, unit_rows
from cvopdsl.geometry.polyhedral import ON_PLANE
from cvopdsl.options import DEFAULT_REL_EPS, Options
from cvopdsl.problem import Problem
from cvopdsl.scalarization.compiled import Compiled
from cvopdsl.scalarization.messages import Frame

EXACT = 1e-9
"""What counts as no error in an exact run, where the front is 1 across."""
OPEN_ENDED = 1e-7
"""The tolerance of a run that only the hypervolume is to stop."""
FINEST = 1e-10
"""No curved front, 1 across, can be certified more finely than this..."""
LESSER_AIM = 1e-8
"""...so a run that asks for it aims at this instead, and ends as stalled."""
LEAST_GAP = 2 * ON_PLANE
"""The geometry cannot tell a smaller gap from none, where the front is 1 across."""
MARGIN = 0.998
"""An algorithm aims this far inside the tolerance; the rest pays for dropping near-duplicates at the end."""
OUTGROWN = (1.5, 30.0)
"""A frame is renewed when a range has grown by this factor: first where it sets the scale, then where not."""
ALLOWANCE = 0.005
"""The share of the tolerance that one inexact solve, or one polished point, may use up..."""
ALLOWANCE_RANGE = (1e-13, 1e-5)
"""...kept within these, so that a coarse run can be resumed to a fine gap."""
LEEWAY = 0.4
"""The share of the tolerance that is given up to keep near a point whose best value is not attained."""
NO_RANGE = 1e-8
"""An objective that varies by less than this share of its coefficients' size does not vary."""
VALUE_PRECISION = 1e-13
"""Nor does one that varies by less than this share of its value."""
VALUE_ROUND_OFF = 5e-16
STRAY = 1e-4
"""An objective that did not vary at first may stray by this share of its size: polishing is no sharper."""
ZERO_VALUE = 1e-7
"""A constant objective whose value is below this share of its coefficients' size is zero."""
FLAT_SPREAD = 1e-2
"""The solver is told that a constant objective varies by this share of its size, to keep it near its best."""


@dataclass(frozen=True)
class Rule:
    """`name` is "eps", "rel_eps", "dual_eps", "exact" or "hv_gap"."""

    name: str
    tolerance: float

    @staticmethod
    def of(options: Options, compiled: Compiled) -> "Rule":
        for name in ("eps", "rel_eps", "dual_eps"):
            if (tolerance := getattr(options, name)) is not None:
                return Rule(name, float(tolerance))
        by_simplex = compiled.solver in (None, "HIGHS")
        if options.exact and not compiled.form.is_linear:
            raise OptionError("--exact needs a linear model, and this one is curved; use --eps or --rel-eps")
        if options.exact and not by_simplex:
            raise OptionError(
                f"--exact needs the simplex method, not {compiled.solver}; drop --solver or use --eps"
            )
        if options.hv_gap is not None and not options.exact:
            return Rule("hv_gap", OPEN_ENDED)
        if options.exact or (by_simplex and compiled.problem.linear_program() is not None):
            return Rule("exact", EXACT)
        return Rule("rel_eps", DEFAULT_REL_EPS)

    @property
    def eps(self) -> float | None:
        """The gap asked for, if a gap was."""
        return self.tolerance if self.name in ("eps", "rel_eps") else None


@dataclass(frozen=True)
class Setting:
    """A frame, and how it relates to what the user asked."""

    frame: Frame
    scale: Floats
    """The result's `scale`."""
    unit: float
    """A distance in the frame, times this, is one in the norm of y / scale."""
    tolerance: float
    """The rule's, in the frame."""
    hopeless: bool
    """Whether the rule asked for more than can be certified, so that `tolerance` is a lesser aim."""
    rule: Rule
    least_gap: float
    """In the frame."""

    @property
    def round_off(self) -> float:
        """How far, in the frame, points and cuts may move when large values are centred or stored."""
        return VALUE_ROUND_OFF * float(np.abs(self.frame.centre / self.frame.scale).sum())

    @property
    def cone(self) -> OrderingCone:
        """The recession cone, in the frame's coordinates."""
        cone, scale = self.frame.cone, self.frame.scale
        return OrderingCone(unit_rows(cone.rays / scale), unit_rows(cone.dual_rays * scale))

    def goal(self, direction: Floats | None, eager: bool, warm: bool) -> Goal:
        """`direction` is c in the model's units; by default, the sum of the cone's unit rays at norm 1."""
        if direction is None:
            rays, norm = self.cone.rays, self.frame.norm
            inside = (rays / norm.of(rays)[:, None]).sum(axis=0)
            direction = inside / norm.of(inside)
        else:
            direction = direction / self.frame.scale * self.unit
        kind = {"dual_eps": "dual", "exact": "exact"}.get(self.rule.name, "gap")
        aim = max(MARGIN * self.tolerance - self.round_off, self.tolerance / 2)
        return Goal(aim if kind == "gap" else self.tolerance, kind, direction, eager, warm)


@dataclass(frozen=True)
class Gauge:
    """Turns the least and greatest values seen into a `Setting`."""

    rule: Rule
    norm: Norm
    cone: OrderingCone
    sizes: Floats
    """The size of each objective's coefficients, beside which noise is judged."""
    linear: bool
    units: Floats | None = None
    noise: Floats | float = NO_RANGE
    """For each objective, the share of its size below which a range is none."""
    caps: Floats | float = np.inf
    """For each objective, what stands in for its range in the scale if the front goes on without end."""

    @staticmethod
    def of(
        compiled: Compiled, rule: Rule, norm: Norm, cone: OrderingCone, units: Floats | None = None
    ) -> "Gauge":
        sizes = np.abs(np.linalg.pinv(compiled.generators)) @ compiled.scaled(units).sizes
        return Gauge(rule, norm, cone, sizes, compiled.form.is_linear, units)

    def ranges(self, lowest: Floats, highest: Floats) -> Floats:
        """How much each objective varies; 0 if by noise alone."""
        extent = highest - lowest
        return np.where(extent > self.noise * self.sizes + VALUE_PRECISION * np.abs(highest), extent, 0.0)

    def settled(self, lowest: Floats, highest: Floats) -> "Gauge":
        """The gauge for the rest of a run whose first points span these values."""
        return replace(self, noise=np.where(self.ranges(lowest, highest) > 0, 0.0, STRAY))

    def resuming(self, earlier: Outcome) -> "Gauge":
        """With what an earlier run's opening found: a larger recession cone, or an endless front."""
        cone, ranges = self.cone, np.ptp(earlier.entries.values, axis=0)
        if earlier.moves is not None:
            cone = OrderingCone(earlier.directions, OrderingCone.from_rays(earlier.directions).dual_rays)
        endless = (ranges > OUTGROWN[1] * earlier.scale) & (earlier.scale != 1).any()
        return replace(self, cone=cone, caps=np.where(endless, earlier.scale, np.inf))

    def scale(self, lowest: Floats, highest: Floats) -> Floats:
        if self.rule.name != "rel_eps" or not np.isfinite(lowest).all():
            return np.ones(len(lowest))
        ranges, values = self.ranges(lowest, highest), np.abs(lowest)
        return np.where(
            ranges > 0, np.minimum(ranges, self.caps), np.where(values > ZERO_VALUE * self.sizes, values, 1.0)
        )

    def setting(self, lowest: Floats, highest: Floats) -> Setting:
        ranges, scale = self.ranges(lowest, highest), self.scale(lowest, highest)
        exact = self.rule.name == "exact"
        spread = np.where(
            ranges > 0, ranges, self.sizes * (1.0 if exact or not ranges.any() else FLAT_SPREAD)
        )
        varies = (ranges > 0) | ~ranges.any()
        unit = float((spread / scale)[varies].max())
        # A front that is far longer one way than the others bends only as much as the next longest.
        bend = float(np.sort((np.minimum(spread, self.caps) / scale)[varies])[-2:][0]) / unit
        tolerance = self.rule.tolerance / (1.0 if self.rule.name in ("exact", "hv_gap") else unit)
        hopeless = tolerance < FINEST * bend and not self.linear
        tolerance = LESSER_AIM * bend if hopeless else tolerance
        allowance = float(np.clip(ALLOWANCE * tolerance, *ALLOWANCE_RANGE))
        # In an exact run each axis gets its own unit, so that no objective is too small to count.
        axes = spread if exact else scale * unit
        leeway = 0.0 if self.linear or not ranges.any() else LEEWAY * tolerance
        frame = Frame(lowest, axes, spread, self.norm, self.cone, allowance, not exact, self.units, leeway)
        unit = float(spread.max()) if exact else unit
        return Setting(frame, scale, unit, tolerance, hopeless, self.rule, LEAST_GAP * bool(ranges.any()))

    def outgrows(self, setting: Setting, lowest: Floats, highest: Floats) -> bool:
        """Whether these values call for a new setting."""
        ranges, spread = self.ranges(lowest, highest), setting.frame.spread
        if self.rule.name != "rel_eps":
            return bool((ranges > OUTGROWN[1] * spread).any())
        was_constant = np.asarray(self.noise) > 0
        growth = np.where(setting.scale < spread, OUTGROWN[1], OUTGROWN[0])
        return bool((ranges > np.where(was_constant, 0.0, growth * spread)).any())

    def rough(self, spread: Floats, allowance: float) -> Frame:
        """A frame for solves that come before the front's extent is known."""
        return Frame(0 * spread, spread, spread, self.norm, self.cone, allowance, False, self.units)


def stated_direction(options: Options, problem: Problem) -> Floats | None:
    """The vector c that the options or the model state."""
    if options.direction is None:
        return problem.default_direction
    try:
        direction = np.array(options.direction, float)
    except (TypeError, ValueError):
        raise OptionError(f"--direction is a list of numbers, not {options.direction!r}") from None
    cone, q = problem.cone, len(problem.objectives)
    if direction.shape != (q,) or not np.isfinite(direction).all():
        raise OptionError(f"--direction needs {q} finite numbers, one for each objective")
    if (cone.dual_rays @ direction).min() <= 0:
        example = ",".join(f"{entry:.3g}" for entry in unit_rows(cone.rays).sum(axis=0))
        raise OptionError(f"--direction must lie strictly inside the ordering cone, as {example} does")
    return direction
