"""The TextMate grammar and the Pygments lexer agree with the language's own grammar."""

import json
import re
from pathlib import Path

import pytest
from lark import Lark
from pygments.lexers import get_lexer_by_name

from cvopdsl.editor.names import KEYWORDS

ROOT = Path(__file__).parents[2]
LARK = Lark((ROOT / "grammar" / "cvop.lark").read_text(encoding="utf-8"), parser="lalr", lexer="basic")
PATTERNS = json.loads((ROOT / "grammar" / "cvop.tmLanguage.json").read_text(encoding="utf-8"))["patterns"]
SAMPLE = """param p = 1.5e-3 + 7% − .5 ** 2  # "note"
set S = ["a # b"]; var X[S, 1..2] psd >= -inf
let y = X' .* X ./ 2 @ X · X ⋅ X .^ 2 ^ 1
function f(u) = u if 1 != 2 and not 1 ≠ 2 or 1 < 2 else u
minimise f(y); maximize a: y[1, :] for i in S
report r: y
order by cone(y)
subject to X >> 0 ≤ 1 ≥ 2; s.t. X << 0 == 1 > 0
"""
CONTEXTUAL = {"else", "psd", "symmetric", "integer", "binary", "pi"}


def by_pygments(text):
    for start, kind, word in get_lexer_by_name("cvop").get_tokens_unprocessed(text):
        yield start, word, str(kind)


def by_textmate(text):
    pattern = re.compile("|".join(f"(?P<p{k}>{one['match']})" for k, one in enumerate(PATTERNS)))
    for found in pattern.finditer(text):
        yield found.start(), found[0], PATTERNS[int(found.lastgroup[1:])]["name"]


CLASSES = {
    "word": "Keyword|Word|Name.Constant|keyword.control|keyword.operator.word|storage|constant.language",
    "NAME": r"Token.Name$|Name.Function|variable|entity",
    "NUMBER": "Number|numeric",
    "STRING": "String|string",
    "sign": "Operator$|Punctuation|keyword.operator.cvop|punctuation",
}


@pytest.mark.parametrize("colour", [by_pygments, by_textmate])
def test_every_token_gets_the_colour_of_its_kind(colour):
    for text in [SAMPLE, *(path.read_text(encoding="utf-8") for path in (ROOT / "models").glob("*.cvop"))]:
        kinds = {start + k: kind for start, word, kind in colour(text) for k in range(len(word))}
        for token in (token for token in LARK.lex(text) if token.strip()):
            kind = token.type if token.type in CLASSES else "word" if token[0].isalpha() else "sign"
            wanted = CLASSES["word" if token in CONTEXTUAL else kind]
            assert all(re.search(wanted, kinds[k]) for k in range(token.start_pos, token.end_pos)), token


def test_the_sample_and_the_completions_have_every_word_of_the_language():
    seen = list(LARK.lex(SAMPLE))
    assert {token.type for token in seen} >= {one.name for one in LARK.terminals} - set(LARK.ignore_tokens)
    words = {token.value for token in seen if token.type != "NAME" and token[0].isalpha()}
    assert words - {"minimise", "s.t."} <= set(KEYWORDS)
