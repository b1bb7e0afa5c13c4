"""The value of a `param`: supplied or default, fitted to its declared shape."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from cvopdsl.data.table import Table
from cvopdsl.language import syntax
from cvopdsl.language.affine import check_entries
from cvopdsl.language.expressions import Interpreter
from cvopdsl.language.loops import Frame
from cvopdsl.language.overrides import SMALL_ARRAY, Written, record_of
from cvopdsl.language.parser import parse
from cvopdsl.language.source import Fault, Source, did_you_mean, listing, shorten
from cvopdsl.language.values import Axes, LabelSet, Meaning, Shape, Text, Value, numeric

_WRITTEN_PREFIX = "let value = "
_QUOTED = re.compile(r'"([^"]*)"')
_PLAIN = re.compile(r"[-+−*/^%\d.eE,\s\[\]]*")

Given: TypeAlias = Written | Table | str | tuple[str, ...]


def check_names(statements: Sequence[syntax.Node], supplied: Mapping[str, Any]) -> None:
    """Refuse a supplied value that no `param` would take."""
    params = [s.name.text for s in statements if isinstance(s, syntax.ParamStatement)]
    for name in supplied:
        if name not in params:
            known = f"its params are {listing(params, 12)}" if params else "it declares none"
            raise Fault(
                f"the model has no param `{shorten(str(name))}`", did_you_mean(str(name), params) or known
            )


def copied(interpreter: Interpreter, statement: syntax.ParamStatement, given: Any) -> Given:
    """A supplied value as data of our own, which its owner can no longer change."""
    from cvopdsl.data.values import to_table

    default = statement.default
    if isinstance(given, Written):
        return given
    lists_text = isinstance(default, syntax.Stack) and any(
        isinstance(e, syntax.String) for e in default.operands
    )
    if (_takes_anything(statement) or lists_text) and isinstance(given, list | tuple) and _all_text(given):
        return tuple(given)
    return to_table(given, statement.name.text)


def _takes_anything(statement: syntax.ParamStatement) -> bool:
    return statement.default is None and statement.dimensions is None


def supplied_value(interpreter: Interpreter, statement: syntax.ParamStatement, given: Given) -> Meaning:
    default, name = statement.default, statement.name.text
    is_text = isinstance(default, syntax.String) or (
        isinstance(default, syntax.Name) and isinstance(interpreter.scope.get(default.text), Text)
    )
    if isinstance(given, Written):
        if is_text:
            return Text.of(quoted[1] if (quoted := _QUOTED.fullmatch(given.text)) else given.text)
        return _written(interpreter, name, given.text, _takes_anything(statement))
    if isinstance(given, tuple):
        return LabelSet(given)
    if isinstance(given, str):
        return Text.of(given)
    if is_text:
        raise Fault(f"`{name}` is text, but it was given numbers")
    return Value.of_table(given)


def record(given: Given, meaning: Meaning) -> Any:
    """What `Problem.overrides` keeps of a supplied value."""
    if isinstance(given, Table):
        return record_of(given)
    if isinstance(given, tuple):
        return list(given)
    if isinstance(given, str):
        return given
    if isinstance(meaning, Text) and "(" not in _QUOTED.sub("", given.text):
        return str(meaning.only())
    if isinstance(meaning, Value) and _PLAIN.fullmatch(given.text) and 0 < meaning.size <= SMALL_ARRAY:
        return record_of(Table(np.asarray(meaning.dense()[0]), meaning.labels))
    return {"expression": given.text}


def _all_text(items: Sequence[object]) -> bool:
    return bool(items) and all(isinstance(item, str) for item in items)


def _written(interpreter: Interpreter, name: str, text: str, or_text: bool) -> Meaning:
    source = Source(_WRITTEN_PREFIX + text, "")
    try:
        statement, *others = parse(source.text)
        if others or not isinstance(statement, syntax.LetStatement):
            raise Fault("it holds more than one statement")
        return Interpreter(source, interpreter.scope, interpreter.context).meaning(statement.value, Frame())
    except Fault as fault:
        if or_text and any(letter.isalpha() for letter in text[:1] + text[-3:]) and not set(text) & set("[("):
            return Text.of(text)
        raise Fault(f"cannot read `--set {name}={shorten(text)}`: {fault.cause}", fault.remedy) from None


def fit(meaning: Meaning, shape: Shape, axes: Axes, name: str) -> Value:
    """A value in its declared shape. Along a set, labelled data is matched by label."""
    value = numeric(meaning)
    if not value.shape:
        check_entries(math.prod(shape))
        return Value.of(np.full(shape, value.dense()[0]), axes)
    value = _reshaped(value, shape)
    if len(value.shape) == len(shape):
        value = _aligned(value, axes)
    if value.shape != shape:
        declared = Value(np.zeros(0), shape).describe()
        source = (
            f" (from {value.table.origin})" if value.table and value.table.origin != f"param {name}" else ""
        )
        remedy = "transpose it with `'`" if value.shape == shape[::-1] else ""
        raise Fault(
            f"`{name}` is declared as {declared}, but its value{source} is {value.describe()}", remedy
        )
    kept = tuple(ours or theirs for ours, theirs in zip(axes, value.axes, strict=True))
    return replace(value, axes=kept, is_row=False, table=None)


def _reshaped(value: Value, shape: Shape) -> Value:
    """A vector for a matrix of one row or one column, or the other way round."""
    if len(value.shape) == 1 and len(shape) == 2 and 1 in shape:
        axes = (*value.axes, None) if shape[1] == 1 else (None, *value.axes)
        return Value.of(value.dense().reshape((-1, 1) if shape[1] == 1 else (1, -1)), axes)
    if len(value.shape) == 2 and len(shape) == 1 and 1 in value.shape:
        return Value.of(value.dense().ravel(), (value.axes[value.shape[0] == 1],))
    return value


def _aligned(value: Value, axes: Axes) -> Value:
    from cvopdsl.data.labels import align

    matched = [(k, axis) for k, axis in enumerate(axes) if axis and value.axes[k]]
    if not matched:
        return value
    origin = next((axis.origin for axis in value.axes if axis and axis.origin), "")
    entries = value.data if value.is_sparse and len(value.shape) == 2 else value.dense()[0]
    table = value.table or Table(entries, tuple(axis.labels if axis else None for axis in value.axes), origin)
    for position, axis in matched:
        table = align(table, position, axis.labels)
    return Value.of_table(table)
