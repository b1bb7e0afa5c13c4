"""Where names are declared. This goes by the text alone, so that it works on a half-typed model."""

import re
from typing import NamedTuple

NAME = r"[^\W\d]\w*"
KEYWORDS = (
    *("param", "set", "var", "let", "function", "minimize", "maximize", "report", "subject to", "order by"),
    *("for", "in", "if", "else", "and", "or", "not", "inf", "integer", "binary", "symmetric", "psd"),
)

_START = r"(?:^|;)[^\S\n]*"
_DECLARED = re.compile(rf"{_START}(param|set|var|let|function)[^\S\n]+({NAME})", re.M)
_TITLED = re.compile(
    rf"{_START}(m(?:in|ax)imi[sz]e|report|subject\s+to|s\.t\.)?[^\S\n]*({NAME})[^\S\n]*:", re.M
)
_INDICES = re.compile(rf"(?:\bfor\b|,)\s*({NAME}|\(\s*{NAME}(?:\s*,\s*{NAME})+\s*\))\s*\bin\b")
_ARGUMENTS = re.compile(rf"\s*function\s+{NAME}\s*\(([^()]*)\)")
_CONTINUED = re.compile(r"[-+*/^,=<>@]\s*$")


class Declaration(NamedTuple):
    kind: str
    """A statement's first word, or "objective", "constraint", "index" or "argument"."""
    name: str
    start: int


def code_of(text: str) -> str:
    """With comments and the insides of quotes blanked out."""
    return re.sub(r'"[^"\n]*"?|#[^\n]*', lambda found: " " * len(found[0]), text)


def declarations(code: str) -> dict[str, Declaration]:
    """The first of each name."""
    found = [Declaration(one[1], one[2], one.start(2)) for one in _DECLARED.finditer(code)]
    for one in _TITLED.finditer(code):
        kind = {"m": "objective", "r": "report"}.get((one[1] or " ")[0], "constraint")
        found += [Declaration(kind, one[2], one.start(2))] * (one[2] != "to")
    return {one.name: one for one in sorted(found, key=lambda one: -one.start)}


def statement_at(code: str, offset: int) -> tuple[int, int]:
    """The span of the statement there. One with a bracket left open ends where a declaration begins."""
    start = depth = 0
    for mark in re.finditer(r"[()\[\]\n]|\Z", code):
        depth = max(0, depth + (mark[0] in ("(", "[")) - (mark[0] in (")", "]")))
        if mark[0] not in ("\n", ""):
            continue
        line = code[code.rfind("\n", 0, mark.start()) + 1 : mark.start()]
        follows = code[mark.end() : mark.end() + 200]
        begins = re.match(r"\s*(param|set|var|let|m(in|ax)imi[sz]e|subject\s+to)\b", follows)
        if not mark[0] or begins or not (depth or _CONTINUED.search(line)):
            if offset <= mark.start():
                return start, mark.start()
            start, depth = mark.end(), 0
    return start, len(code)


def local_names(code: str, offset: int) -> list[Declaration]:
    """The loop indices of the statement there, and the arguments of a function that it defines."""
    start, end = statement_at(code, offset)
    groups = [("index", found) for found in _INDICES.finditer(code, start, end)]
    groups += [("argument", found) for found in [_ARGUMENTS.match(code, start, end)] if found]
    return [
        Declaration(kind, name[0], found.start(1) + name.start())
        for kind, found in groups
        for name in re.finditer(NAME, found[1])
    ]


def word_at(code: str, offset: int) -> tuple[str, int] | None:
    """The name that touches this place, and where it starts."""
    first = code.rfind("\n", 0, offset) + 1
    for found in re.compile(rf"(?<!\w){NAME}").finditer(code, first):
        if found.end() >= offset:
            return (found[0], found.start()) if found.start() <= offset else None
    return None


def declaration_at(code: str, offset: int) -> Declaration | None:
    """That of the name there. An index is bound by the next `for` that names it, or else by the last."""
    if (word := word_at(code, offset)) is None:
        return None
    local = [one for one in local_names(code, offset) if one.name == word[0]]
    return next(
        (one for one in local if one.start >= word[1]),
        local[-1] if local else declarations(code).get(word[0]),
    )
