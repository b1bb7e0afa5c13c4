"""`for ... in ... if ...`: its iterations, its conditions, and the sums and lists built from it."""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from cvopdsl.arrays import Flags, Ints, Label
from cvopdsl.language import matrices, syntax
from cvopdsl.language.affine import runs
from cvopdsl.language.axes import Axis
from cvopdsl.language.loops import Frame, check_length
from cvopdsl.language.source import Fault
from cvopdsl.language.syntax import Node
from cvopdsl.language.values import LabelSet, Meaning, Text, Uneven, Value, numeric, scalars, whole

if TYPE_CHECKING:
    from cvopdsl.language.expressions import Interpreter

_RELATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def ends(interpreter: "Interpreter", node: syntax.Range, frame: Frame) -> tuple[Ints, Ints]:
    """The first member of a range in each iteration, and the number of members."""
    numbers = []
    for operand in node.operands:
        meaning = interpreter.meaning(operand, frame)
        try:
            numbers.append(whole(scalars(meaning, "the end of a range"), "the end of a range"))
        except Fault as fault:
            raise fault.at(operand.span) from None
    firsts, lasts = np.broadcast_arrays(*numbers)
    return firsts, np.maximum(lasts - firsts + 1, 0)


def expand(interpreter: "Interpreter", loop: syntax.Loop, frame: Frame) -> tuple[Frame, Ints]:
    """The iterations of a loop inside `frame`, and the iteration of `frame` that each belongs to."""
    parents = np.arange(frame.size)
    for binding in loop:
        if not frame.size:
            break
        name = binding.index
        interpreter.scope.check_index(name)
        if name.text in frame.indices:
            raise Fault(f"`{name.text}` is already an index of this loop", "choose another name", name.span)
        try:
            owners, index = _members(interpreter, binding.members, frame)
        except Fault as fault:
            raise fault.at(binding.members.span) from None
        frame, parents = frame.iterations(owners).with_index(name.text, index), parents[owners]
        if binding.condition and frame.size:
            kept = np.flatnonzero(holds(interpreter, binding.condition, frame))
            frame, parents = frame.iterations(kept), parents[kept]
    return frame, parents


def _members(interpreter: "Interpreter", node: Node, frame: Frame) -> tuple[Ints, Value | Text]:
    """Every member in every iteration, with the iteration that it belongs to."""
    batches = frame.in_batches(lambda batch: _even_members(interpreter, node, batch))
    if len(batches) == 1:
        return batches[0][1]
    owners = np.concatenate([rows[owners] for rows, (owners, _) in batches])
    check_length(len(owners))
    indices = [index for _, (_, index) in batches]
    order = np.argsort(owners, kind="stable")
    if all(isinstance(index, Value) for index in indices):
        numbers = np.concatenate([numeric(index).dense() for index in indices])
        return owners[order], Value(numbers[order], (), len(order))
    return owners[order], Text(tuple(label for index in indices for label in _labels(index)), order)


def _even_members(interpreter: "Interpreter", node: Node, frame: Frame) -> tuple[Ints, Value | Text]:
    if isinstance(node, syntax.Range):
        firsts, counts = (np.broadcast_to(part, frame.size) for part in ends(interpreter, node, frame))
        check_length(counts.sum(dtype=float))
        numbers = runs(firsts, counts).astype(float)
        return np.arange(frame.size).repeat(counts), Value(numbers, (), len(numbers))
    members = interpreter.meaning(node, frame)
    if isinstance(members, LabelSet) and members.numbers is None:
        count = len(members.labels)
        check_length(frame.size * count)
        return np.arange(frame.size).repeat(count), Text(
            members.labels, np.tile(np.arange(count), frame.size)
        )
    if isinstance(members, Text) or len((vector := numeric(members)).shape) != 1:
        remedy = (
            "write `1..n` for the first n numbers" if isinstance(members, Value) and not members.shape else ""
        )
        raise Fault(f"`in` needs a set, a range or a vector, but this is {members.describe()}", remedy)
    check_length(frame.size * vector.size)
    numbers = np.broadcast_to(vector.dense(), (frame.size, vector.size)).ravel()
    return np.arange(frame.size).repeat(vector.size), Value(
        numbers, (), len(numbers), is_label=vector.is_label
    )


def _labels(index: Value | Text) -> list[Label]:
    if isinstance(index, Text):
        return [index.options[code] for code in index.codes.tolist()]
    return list(whole(index.dense(), "a label that is not text").tolist())


def holds(interpreter: "Interpreter", node: Node, frame: Frame) -> Flags:
    """Whether a condition holds in each iteration. `and` and `or` look no further than they must."""
    if isinstance(node, syntax.Logic):
        goes_on = node.operators[0] == "and"
        result = np.full(frame.size, goes_on)
        for operand in node.operands:
            if len(undecided := np.flatnonzero(result == goes_on)):
                result[undecided] = holds(interpreter, operand, frame.iterations(undecided))
        return result
    if isinstance(node, syntax.Prefix) and node.operators == ("not",):
        return ~holds(interpreter, node.operands[0], frame)
    if not isinstance(node, syntax.Comparison | syntax.Membership):
        raise Fault("expected a condition", "compare two constants, as in `if i != j`", node.span)
    result = np.zeros(frame.size, bool)
    test = _compare if isinstance(node, syntax.Comparison) else _contains
    try:
        for rows, found in frame.in_batches(lambda batch: test(interpreter, node, batch)):
            result[rows] = found
    except Fault as fault:
        raise fault.at(node.span) from None
    return result


def _compare(interpreter: "Interpreter", node: syntax.Operation, frame: Frame) -> Flags:
    sides = [interpreter.meaning(operand, frame) for operand in node.operands]
    result = np.ones(frame.size, bool)
    for left, relation, right in zip(sides, node.operators, sides[1:], strict=False):
        if not isinstance(left, Text) and not isinstance(right, Text):
            result &= _RELATIONS[relation](
                *(scalars(side, "each side of a condition") for side in (left, right))
            )
        elif relation in ("==", "!="):
            result &= _RELATIONS[relation](*_codes(left, right))
        else:
            raise Fault(f"labels have no order, so `{relation}` cannot compare them", "use `==` or `!=`")
    return result


def _codes(*sides: Meaning) -> list[Ints]:
    """Numbers that are equal exactly where the labels are."""
    known: dict[Label | float, int] = {}
    codes = []
    for side in sides:
        options: list[Label | float]
        if isinstance(side, Text):
            options, places = list(side.options), side.codes
        else:
            numbers, places = np.unique(scalars(side, "each side of a condition"), return_inverse=True)
            options = numbers.tolist()
        codes.append(np.array([known.setdefault(option, len(known)) for option in options], int)[places])
    return codes


def _contains(interpreter: "Interpreter", node: syntax.Operation, frame: Frame) -> Flags:
    member, members = (interpreter.meaning(operand, frame) for operand in node.operands)
    if isinstance(members, LabelSet):
        ours, theirs = _codes(member, Text(members.labels, np.arange(len(members.labels))))
        found = np.isin(ours, theirs)
    else:
        numbers, vector = scalars(member, "the left side of `in`"), numeric(members)
        listed = vector.dense().reshape(vector.batch, vector.size)
        found = np.isin(numbers, listed) if vector.batch == 1 else (listed == numbers[:, None]).any(axis=1)
    return found if node.operators == ("in",) else ~found


def _body(interpreter: "Interpreter", node: syntax.Generator, inner: Frame) -> Meaning:
    try:
        return interpreter.merged(inner, lambda batch: interpreter.meaning(node.body, batch))
    except Fault as fault:
        raise fault.at(node.body.span) from None


def _needed(node: syntax.Generator, frame: Frame) -> Frame:
    """The frame, or one iteration of it if the generator is the same in all."""
    pending: list[Node] = [node]
    while pending and frame.size > 1:
        part = pending.pop()
        if isinstance(part, syntax.Name) and part.text in frame.indices:
            return frame
        pending += syntax.children(part)
    return frame.iterations(np.zeros(1, int))


def summed(interpreter: "Interpreter", node: syntax.Generator, frame: Frame) -> Value:
    """`sum(e for ...)`, which is 0 when there is no iteration."""
    frame = _needed(node, frame)
    inner, parents = expand(interpreter, node.loop, frame)
    if not inner.size:
        return Value.of(0.0)
    terms = numeric(_body(interpreter, node, inner))
    return matrices.total_by(terms, parents, frame.size, interpreter.recorder)


def listed(
    interpreter: "Interpreter", node: syntax.Generator, frame: Frame, scalars_for: str = ""
) -> Meaning:
    """`[e for ...]`. As the argument of the function `scalars_for`, its entries must be scalars."""
    frame = _needed(node, frame)
    inner, parents = expand(interpreter, node.loop, frame)
    counts = np.bincount(parents, minlength=frame.size)
    if (counts != counts[0]).any():
        raise Uneven(counts)
    if not inner.size:
        return Value.of(np.zeros(0))
    entries = _body(interpreter, node, inner)
    if isinstance(entries, Text):
        if frame.size > 1:
            raise Uneven(np.arange(frame.size))
        return LabelSet(tuple(_labels(entries)) * (inner.size // entries.batch))
    entries = numeric(entries)
    if scalars_for and entries.shape:
        cause = f"`{scalars_for}(e for ...)` needs scalars, but this is {entries.describe()}"
        raise Fault(cause, f"for all entries together, write `{scalars_for}([e for ...])`", node.body.span)
    result = matrices.nest(entries, np.arange(inner.size).reshape(frame.size, -1))
    index = inner.indices[node.loop[0].index.text]
    if len(node.loop) == 1 and isinstance(index, Text) and (same := _same_in_all(index, frame.size)):
        result.axes = (Axis(same), *result.axes[1:])
    return result


def _same_in_all(index: Text, lists: int) -> tuple[Label, ...]:
    """The labels that an index runs over, if it runs over the same ones in every list."""
    codes = index.codes.reshape(lists, -1) if index.batch >= lists else index.codes[None]
    return tuple(_labels(Text(index.options, codes[0]))) if (codes == codes[0]).all() else ()
