"""`cvopdsl pick`."""

from pathlib import Path
from typing import Any

import click

from cvopdsl.cli import shared
from cvopdsl.cli.terminal import say, say_json


@click.command(short_help="Choose one decision from a saved front.")
@click.argument("result", type=shared.FILE)
@click.option("--best", metavar="NAME", help="Make this objective as good as the limits allow.")
@click.option(
    "--weights",
    type=shared.numbers,
    metavar="W1,W2,...",
    help="Optimise a weighted sum: nonnegative weights on the objectives' own units.",
)
@click.option("--knee", is_flag=True, help="Get nearest to the ideal point, in ranges of the objectives.")
@click.option("--where", multiple=True, metavar="'NAME <= 3'", help="Limit an objective. May be repeated.")
@shared.json_option("the choice")
def pick(result: Path, as_json: bool, **rule: Any) -> None:
    """Choose one decision from the saved front RESULT, by mixing its solutions.

    Exits with 3, and says how near one can get, if the limits cannot be met.
    """
    from cvopdsl.result import load_result

    choice = load_result(result).pick(**rule)
    if as_json:
        say_json(choice.to_dict())
    else:
        say(str(choice))
