"""Checks a model statement by statement."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cvopdsl import limits
from cvopdsl.arrays import Floats
from cvopdsl.geometry.ordering import ConeError, OrderingCone
from cvopdsl.language import affine, clauses, constraints, params, syntax, variables
from cvopdsl.language.affine import Affine
from cvopdsl.language.arithmetic import Form
from cvopdsl.language.axes import show
from cvopdsl.language.checked import CheckedModel, Constraint
from cvopdsl.language.expressions import Interpreter
from cvopdsl.language.fingerprint import Fingerprint
from cvopdsl.language.functions.table import Context
from cvopdsl.language.loops import Frame
from cvopdsl.language.parser import parse
from cvopdsl.language.recorder import Recorder
from cvopdsl.language.scope import Scope
from cvopdsl.language.source import FAILURES, Fault, Source, Span, as_fault
from cvopdsl.language.tape import Step, compact
from cvopdsl.language.values import Axes, LabelSet, Meaning, Shape, Text, Value, dimension, whole
from cvopdsl.problem import Objective

_DECLARATIONS = (syntax.ParamStatement, syntax.SetStatement, syntax.VarStatement, syntax.LetStatement)


def check(source: Source, folder: Path, supplied: Mapping[str, Any]) -> CheckedModel:
    """Parse and check a model, reading its data from `folder`. Raises `ModelError`."""
    try:
        statements = parse(source.text)
        params.check_names(statements, supplied)
        checker = _Checker(source, folder, supplied, statements)
        with np.errstate(all="raise", under="ignore"):
            for statement in statements:
                checker.take(statement)
        with np.errstate(all="ignore"):
            return checker.finish()
    except FAILURES as failure:
        raise source.error(as_fault(failure)) from None


class _Checker:
    def __init__(
        self, source: Source, folder: Path, supplied: Mapping[str, Any], statements: Sequence[syntax.Node]
    ) -> None:
        self.source, self.supplied = source, supplied
        self.scope = Scope(source, (s.name for s in statements if isinstance(s, _DECLARATIONS)))
        self.recorder, self.fingerprint = Recorder(), Fingerprint()
        self.interpreter = Interpreter(source, self.scope, Context(self.recorder, folder, self.fingerprint))
        self.variables: list[variables.Declared] = []
        self.variable_entries = 0
        self.objectives: list[tuple[Objective, Span]] = []
        self.objective_rows: list[Affine] = []
        self.constraints: list[Constraint] = []
        self.ordering: tuple[str, Floats, Span] | None = None
        self.work: list[tuple[str | None, set[str], list[Step]]] = []
        """For each statement: its name if it is a `let`, the names that it uses, and its steps."""

    def take(self, statement: syntax.Node) -> None:
        self.scope.used, self.recorder.steps, self.recorder.span = set(), [], statement.span
        try:
            if isinstance(statement, _DECLARATIONS):
                self.scope.check_new(statement.name)
            _RULES[type(statement)](self, statement)
        except FAILURES as failure:
            raise as_fault(failure).at(statement.span) from None
        if not isinstance(statement, syntax.ParamStatement):
            self.fingerprint.add_syntax(statement, self.scope)
        if isinstance(statement, syntax.LetStatement):
            self.work.append((statement.name.text, self.scope.used, self.recorder.steps))
        elif isinstance(statement, syntax.ObjectiveStatement | syntax.ConstraintStatement):
            self.work.append((None, self.scope.used, self.recorder.steps))

    def _param(self, statement: syntax.ParamStatement) -> None:
        name, default = statement.name.text, statement.default
        declared = statement.dimensions and self._dimensions(statement.dimensions)
        if name in self.supplied:
            meaning = params.supplied_value(self.interpreter, statement, self.supplied[name])
        elif default is None:
            remedy = (
                f"give one with `--set {name}=VALUE`, `--data FILE` or `params`, or write a default after `=`"
            )
            raise Fault(f"the param `{name}` has no value", remedy)
        else:
            meaning = self.interpreter.meaning(default, Frame())
        if isinstance(meaning, Value) and not meaning.is_constant:
            raise Fault(f"the param `{name}` depends on a variable", "name such an expression with `let`")
        by_value = name in self.supplied or _is_literal(default)
        self.fingerprint.add_syntax((name, statement.dimensions, None if by_value else default), self.scope)
        if by_value:
            self.fingerprint.add_meaning(meaning)
        self.scope.declare(statement.name, params.fit(meaning, *declared, name) if declared else meaning)

    def _dimensions(self, nodes: Sequence[syntax.Node]) -> tuple[Shape, Axes]:
        if len(nodes) > 2:
            raise Fault(
                "a value has at most two dimensions", "declare one matrix for each slice", nodes[2].span
            )
        found = []
        for node in nodes:
            meaning = self.interpreter.meaning(node, Frame())
            try:
                is_count = isinstance(meaning, Value) and not meaning.shape
                found.append(dimension(meaning if is_count else _as_set(meaning)))
            except Fault as fault:
                raise fault.at(node.span) from None
        return tuple(length for length, _ in found), tuple(axis for _, axis in found)

    def _set(self, statement: syntax.SetStatement) -> None:
        members = self.interpreter.meaning(statement.members, Frame())
        try:
            self.scope.declare(statement.name, _as_set(members))
        except Fault as fault:
            raise fault.at(statement.members.span) from None

    def _var(self, statement: syntax.VarStatement) -> None:
        shape, axes = self._dimensions(statement.dimensions)
        self.variable_entries += math.prod(shape)
        if self.variable_entries > limits.VARIABLE_ENTRIES:
            count, most = self.variable_entries, limits.VARIABLE_ENTRIES
            raise Fault(f"the variables have {count:,} entries in all, and the limit is {most:,}")
        declared = variables.declare(self.interpreter, statement, Form(shape, 1, axes))
        self.variables.append(declared)
        self.scope.declare(statement.name, Value(Affine.of_slots(declared.slots), shape, 1, axes))

    def _let(self, statement: syntax.LetStatement) -> None:
        self.scope.declare(statement.name, self.interpreter.meaning(statement.value, Frame()))

    def _objective(self, statement: syntax.ObjectiveStatement) -> None:
        if statement.name:
            self.scope.declare(statement.name)
        frame, _ = clauses.expand(self.interpreter, statement.loop, Frame())
        self._check_objectives(frame.size)
        for iteration, title in enumerate(frame.titles()):
            value = self.interpreter.value(statement.body, frame.iterations(np.array([iteration])))
            if len(value.shape) == 2:
                cause = f"an objective is a scalar or a vector, but this is {value.describe()}"
                raise Fault(cause, "add its entries with `sum`, or pick a row")
            self._check_objectives(value.size)
            rows = value.affine()
            if not np.isfinite(rows.offset).all() or not np.isfinite(rows.values).all():
                raise Fault("an objective must be finite")
            self.objective_rows.append(rows)
            labels = value.axes[0].labels if value.shape and value.axes[0] else range(1, value.size + 1)
            for label in labels:
                self._name_objective(statement, [*title, str(label)] if value.shape else title)

    def _check_objectives(self, more: int) -> None:
        if (count := len(self.objectives) + more) > limits.OBJECTIVES:
            raise Fault(
                f"this makes {count:,} objectives, and the limit is {limits.OBJECTIVES}",
                "each entry of a vector is one objective; `sum` adds them into one",
            )

    def _name_objective(self, statement: syntax.ObjectiveStatement, index: list[str]) -> None:
        name = f"f{len(self.objectives) + 1}"
        if statement.name:
            name = statement.name.text + (f"[{','.join(index)}]" if index else "")
        if any(name == other.name for other, _ in self.objectives):
            raise Fault(f"there is already an objective called `{name}`", "give each objective its own name")
        self.objectives.append((Objective(name, statement.sense), statement.span))

    def _constraint(self, statement: syntax.ConstraintStatement) -> None:
        if statement.name:
            self.scope.declare(statement.name)
        self.constraints += constraints.stated(self.interpreter, statement)

    def _ordering(self, statement: syntax.OrderStatement) -> None:
        call = statement.cone
        if self.ordering:
            raise Fault(f"the ordering is already given, on line {self.source.line_of(self.ordering[2][0])}")
        if (
            not isinstance(call, syntax.Call)
            or call.function.text not in ("cone", "dual_cone")
            or len(call.arguments) != 1
        ):
            raise Fault("expected `cone(G)` or `dual_cone(Z)`", "the rows of the matrix are the generators")
        rows = self.interpreter.value(call.arguments[0], Frame())
        if len(rows.shape) != 2:
            raise Fault(f"a cone's generators are the rows of a matrix, but this is {rows.describe()}")
        self.ordering = call.function.text, rows.dense()[0], statement.span

    def _cone(self) -> OrderingCone:
        count = len(self.objectives)
        if self.ordering is None:
            return OrderingCone.orthant(count)
        kind, rows, span = self.ordering
        if rows.shape[1] != count:
            cause = f"each row of the cone has {rows.shape[1]} entries, but {count} are needed"
            raise Fault(cause, "give one column for each objective, and one row for each generator", span)
        try:
            return OrderingCone.from_rays(rows) if kind == "cone" else OrderingCone.from_dual_rays(rows)
        except ConeError as error:
            raise Fault(str(error), span=span) from None

    def _live_steps(self) -> list[Step]:
        """A `let` that nothing uses restricts no domain."""
        needed: set[str] = set()
        live = []
        for name, used, steps in reversed(self.work):
            if name is None or name in needed:
                needed |= used
                live.append(steps)
        return list(itertools.chain.from_iterable(reversed(live)))

    def finish(self) -> CheckedModel:
        end = (len(self.source.text.rstrip()),) * 2
        if not self.objectives:
            raise Fault("the model has no objective", "add a line such as `minimize cost: ...`", end)
        if not self.variables:
            raise Fault("the model has no variable", "declare one with `var`", end)
        inputs = np.concatenate([variable.slots for variable in self.variables])
        steps = self._live_steps()
        tape, numbers = compact(steps, inputs, self.recorder.size)
        slots = [np.zeros(0, int), *(numbers[step.first : step.end : step.outputs] for step in steps)]
        spans = [np.zeros((0, 2), int), *(step.spans for step in steps)]

        def renumbered(group: Sequence[Constraint]) -> tuple[Constraint, ...]:
            return tuple(replace(one, rows=one.rows.renumber(numbers)) for one in group)

        return CheckedModel(
            source=self.source,
            variables=tuple(declared.variable for declared in self.variables),
            lower=np.concatenate([variable.lower for variable in self.variables]),
            upper=np.concatenate([variable.upper for variable in self.variables]),
            tape=tape,
            occurrences=np.column_stack((np.concatenate(slots), np.concatenate(spans))),
            objectives=tuple(objective for objective, _ in self.objectives),
            objective_rows=affine.stack(self.objective_rows).renumber(numbers),
            objective_spans=tuple(span for _, span in self.objectives),
            constraints=renumbered(self.constraints),
            structure=renumbered([one for variable in self.variables for one in variable.structure]),
            cone=self._cone(),
            fingerprint=self.fingerprint.digest(),
        )


def _is_literal(node: syntax.Node | None) -> bool:
    if isinstance(node, syntax.Prefix | syntax.Stack):
        return all(map(_is_literal, node.operands))
    return isinstance(node, syntax.Number | syntax.String)


def _as_set(meaning: Meaning) -> LabelSet:
    if isinstance(meaning, Text) or (isinstance(meaning, Value) and len(meaning.shape) != 1):
        remedy = 'write `["a", "b"]`, `1..n` or `columns(file)`'
        raise Fault(f"a set is a list of labels, but this is {meaning.describe()}", remedy)
    if isinstance(meaning, Value):
        if meaning.size > limits.VARIABLE_ENTRIES:
            raise Fault(f"this set has {meaning.size:,} labels, and the limit is {limits.VARIABLE_ENTRIES:,}")
        numbers = whole(meaning.dense()[0], "a label that is not text")
        meaning = LabelSet(tuple(numbers.tolist()), meaning.is_label)
    if len(set(meaning.labels)) < len(meaning.labels):
        label = Counter(meaning.labels).most_common(1)[0][0]
        raise Fault(f"the label {show(label)} appears more than once in this set", "keep one of them")
    return meaning


_RULES: dict[type, Any] = {
    syntax.ParamStatement: _Checker._param,
    syntax.SetStatement: _Checker._set,
    syntax.VarStatement: _Checker._var,
    syntax.LetStatement: _Checker._let,
    syntax.ObjectiveStatement: _Checker._objective,
    syntax.ConstraintStatement: _Checker._constraint,
    syntax.OrderStatement: _Checker._ordering,
}
