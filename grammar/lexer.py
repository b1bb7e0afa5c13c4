"""A Pygments lexer for `.cvop` models. Pygments finds it by an entry point, under the name `cvop`."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

_NAME = r"[^\W\d]\w*"


class CvopLexer(RegexLexer):  # type: ignore[misc]
    name = "cvop"
    aliases = ("cvop", "cvopdsl")
    filenames = ("*.cvop",)

    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"\s+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"[^"\n]*"?', String),
            (r"(param|set|var|let|minimi[sz]e|maximi[sz]e|subject[ \t]+to|order[ \t]+by)\b|s\.t\.", Keyword),
            (rf"report(?=[ \t]+{_NAME}[ \t]*:)|function(?=[ \t]+{_NAME}[ \t]*\()", Keyword),
            (r"(for|in|if|else|and|or|not)\b", Operator.Word),
            (r"(integer|binary|symmetric|psd)\b", Keyword.Type),
            (r"(inf|pi)\b", Name.Constant),
            (r"([0-9]+(\.(?![.*/^])[0-9]*)?|\.[0-9]+)([eE][-+−]?[0-9]+)?%?", Number),
            (rf"{_NAME}(?=\()", Name.Function),
            (_NAME, Name),
            (r"\.\.|\.[*/^]|[-+−*/^@·⋅'<>=!≤≥≠]", Operator),
            (r"[()\[\],:;]", Punctuation),
            (r".", Text),
        ]
    }
