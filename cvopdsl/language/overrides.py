"""A value given on the command line."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Written:
    """The VALUE of `--set NAME=VALUE`: a constant expression, or text if the param's default is a string."""

    text: str
