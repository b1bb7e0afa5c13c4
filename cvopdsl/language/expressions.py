"""Works out what each expression of the syntax tree stands for."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from cvopdsl.arrays import Ints
from cvopdsl.language import arithmetic, clauses, functions, indexing, matrices, syntax
from cvopdsl.language.affine import check_entries
from cvopdsl.language.arithmetic import Form
from cvopdsl.language.axes import Axis
from cvopdsl.language.functions.table import Context
from cvopdsl.language.loops import Frame
from cvopdsl.language.scope import Scope
from cvopdsl.language.source import FAILURES, Fault, Source, as_fault
from cvopdsl.language.syntax import Node
from cvopdsl.language.values import LabelSet, Meaning, Text, Uneven, Value, integer, numeric


class Interpreter:
    """Evaluates constants, and records on the tape whatever depends on a variable."""

    def __init__(self, source: Source, scope: Scope, context: Context) -> None:
        self.source, self.scope, self.context = source, scope, context
        self.recorder = context.recorder

    def meaning(self, node: Node, frame: Frame) -> Meaning:
        try:
            return _RULES[type(node)](self, node, frame)
        except FAILURES as failure:
            raise as_fault(failure).at(node.span) from None

    def value(self, node: Node, frame: Frame) -> Value:
        meaning = self.meaning(node, frame)
        try:
            return numeric(meaning)
        except Fault as fault:
            raise fault.at(node.span) from None

    def merged(self, frame: Frame, work: Callable[[Frame], Meaning], strict: bool = True) -> Meaning:
        """The result of `work` in all iterations, even if they must be done in several batches.

        Batches of different shapes are a fault if `strict`, and otherwise make the caller split too.
        """
        batches = frame.in_batches(work)
        if len(batches) == 1:
            return batches[0][1]
        parts, sizes = [numeric(part) for _, part in batches], [len(rows) for rows, _ in batches]
        order = np.argsort(np.concatenate([rows for rows, _ in batches]))
        if not strict and len({part.shape for part in parts}) > 1:
            raise Uneven(np.arange(len(parts)).repeat(sizes)[order])
        return matrices.join(parts, sizes, self.recorder).iterations(order)

    def _number(self, node: syntax.Number, frame: Frame) -> Meaning:
        return Value(np.array([node.value]), ())

    def _string(self, node: syntax.String, frame: Frame) -> Meaning:
        return Text.of(node.text)

    def _name(self, node: syntax.Name, frame: Frame) -> Meaning:
        return frame.indices.get(node.text) or self.scope.look_up(node, frame.indices)

    def _sum(self, node: syntax.Sum, frame: Frame) -> Meaning:
        terms: list[Value] = []
        form = Form()
        for sign, operand in zip(("+", *node.operators), node.operands, strict=True):
            term = self.value(operand, frame)
            try:
                form = form.including(term, "add" if sign == "+" else "subtract")
            except Fault as fault:
                raise fault.at((node.operands[0].span[0], operand.span[1])) from None
            terms.append(term if sign == "+" else arithmetic.negate(term))
        self.recorder.span = node.span
        return arithmetic.add(self.recorder, terms, form)

    def _product(self, node: syntax.Product, frame: Frame) -> Meaning:
        result = self.value(node.operands[0], frame)
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            factor = self.value(operand, frame)
            self.recorder.span = span = (node.operands[0].span[0], operand.span[1])
            try:
                result = self._combine(result, operator, factor)
            except FAILURES as failure:
                raise as_fault(failure).at(span) from None
        return result

    def _combine(self, left: Value, operator: str, right: Value) -> Value:
        if operator == ".*":
            return arithmetic.multiply(self.recorder, left, right)
        if operator in ("*", "@"):
            return matrices.product(self.recorder, left, right, operator)
        if operator == "/" and right.shape:
            cause = f"`/` divides by a scalar, but the right side is {right.describe()}"
            raise Fault(cause, "write `./` to divide entry by entry")
        return arithmetic.divide(self.recorder, left, right)

    def _power(self, node: syntax.Power, frame: Frame) -> Meaning:
        base, exponent = (self.value(operand, frame) for operand in node.operands)
        if node.operators == ("^",) and 2 in (len(base.shape), len(exponent.shape)):
            remedy = "write `.^` for the power of each entry, `A*A` for a matrix product, or `inv(A)`"
            raise Fault("`^` is not defined for a matrix", remedy)
        self.recorder.span = node.span
        return arithmetic.power(self.recorder, base, exponent)

    def _prefix(self, node: syntax.Prefix, frame: Frame) -> Meaning:
        if node.operators == ("not",):
            return self._condition(node, frame)
        if node.operators == ("+",):
            return self.meaning(node.operands[0], frame)
        return arithmetic.negate(self.value(node.operands[0], frame))

    def _transpose(self, node: syntax.Transpose, frame: Frame) -> Meaning:
        return matrices.transpose(self.value(node.operands[0], frame))

    def _range(self, node: syntax.Range, frame: Frame) -> Meaning:
        firsts, counts = clauses.ends(self, node, frame)
        if (counts != counts[0]).any():
            check_entries(counts.sum(dtype=float))
            raise Uneven(counts)
        check_entries(float(counts[0]) * len(firsts))
        return Value(firsts[:, None] + np.arange(counts[0], dtype=float), (int(counts[0]),), len(firsts))

    def _condition(self, node: Node, frame: Frame) -> Meaning:
        remedy = "a comparison stands alone as a constraint, or after the `if` of a loop"
        if keyword := re.match(r"(\w+) ?=(?!=)", self.source.quote(node.span)):
            remedy = (
                f"arguments have no names: drop `{keyword[0]}`; dimensions count from 1, as in `sum(A, 1)`"
            )
        raise Fault("a condition has no numeric value", remedy)

    def _subscript(self, node: syntax.Subscript, frame: Frame) -> Meaning:
        target, *indices = node.operands
        array = self.meaning(target, frame)
        name = target.text if isinstance(target, syntax.Name) else self.source.quote(target.span)
        if isinstance(array, LabelSet) and len(indices) == 1:
            return self._members(
                array, self._pick(indices[0], frame, len(array.labels), None, name).positions
            )
        array = numeric(array)
        if len(indices) > len(array.shape):
            count = ("no index", "one index", "at most two indices")[len(array.shape)]
            remedy = "select several entries with a list: `x[[1, 3]]`" if len(array.shape) == 1 else ""
            raise Fault(f"`{name}` is {array.describe()}, so it takes {count}", remedy)
        padded = [*indices, *[syntax.Everything(node.span)] * (len(array.shape) - len(indices))]
        places = zip(padded, array.shape, array.axes, strict=True)
        return indexing.select(array, [self._pick(index, frame, n, axis, name) for index, n, axis in places])

    def _pick(self, node: Node, frame: Frame, length: int, axis: Axis | None, name: str) -> indexing.Pick:
        index = None if isinstance(node, syntax.Everything) else self.meaning(node, frame)
        try:
            return indexing.pick(index, length, axis, name)
        except Fault as fault:
            raise fault.at(node.span) from None

    def _members(self, members: LabelSet, positions: Ints) -> Meaning:
        """`S[2]` is the second label of a set, and `S[2..4]` a part of it."""
        if members.numbers is not None:
            numbers = members.numbers[positions]
            return Value(numbers, numbers.shape[1:], len(numbers), is_label=members.from_file)
        if positions.ndim == 1:
            return Text(members.labels, positions)
        if len(positions) > 1:
            raise Uneven(np.arange(len(positions)))
        return LabelSet(tuple(members.labels[k] for k in positions[0].tolist()), members.from_file)

    def _stack(self, node: syntax.Stack, frame: Frame) -> Meaning:
        if not node.operands:
            raise Fault("a list needs at least one entry")
        if isinstance(node.operands[0], syntax.Generator):
            return clauses.listed(self, node.operands[0], frame)
        if all(type(operand) is syntax.Number for operand in node.operands):
            return Value.of(np.array([operand.value for operand in node.operands]))  # type: ignore[attr-defined]
        parts = [self.meaning(operand, frame) for operand in node.operands]
        if any(isinstance(part, Text) for part in parts):
            return LabelSet(tuple(map(_label, parts)))
        return matrices.stack([numeric(part) for part in parts], self.recorder)

    def _call(self, node: syntax.Call, frame: Frame) -> Meaning:
        name = node.function.text
        try:
            function = functions.find(
                name, len(node.arguments), frame.indices.get(name) or self.scope.get(name)
            )
        except Fault as fault:
            raise fault.at(node.function.span) from None

        def call(batch: Frame) -> Meaning:
            first = node.arguments[0]
            if not isinstance(first, syntax.Generator):
                arguments = [self.meaning(argument, batch) for argument in node.arguments]
            elif name == "sum":
                return clauses.summed(self, first, batch)
            else:
                arguments = [clauses.listed(self, first, batch, scalars_for=name)]
            self.recorder.span = node.span
            return function.apply(self.context, arguments)

        return self.merged(frame, call, strict=False)


def _label(meaning: Meaning) -> str | int:
    if isinstance(meaning, Text):
        return meaning.only()
    return integer(meaning, "a label that is not text")


_RULES: dict[type, Callable[[Interpreter, Any, Frame], Meaning]] = {
    syntax.Number: Interpreter._number,
    syntax.String: Interpreter._string,
    syntax.Name: Interpreter._name,
    syntax.Sum: Interpreter._sum,
    syntax.Product: Interpreter._product,
    syntax.Power: Interpreter._power,
    syntax.Prefix: Interpreter._prefix,
    syntax.Transpose: Interpreter._transpose,
    syntax.Range: Interpreter._range,
    syntax.Comparison: Interpreter._condition,
    syntax.Membership: Interpreter._condition,
    syntax.Logic: Interpreter._condition,
    syntax.Subscript: Interpreter._subscript,
    syntax.Stack: Interpreter._stack,
    syntax.Call: Interpreter._call,
}
