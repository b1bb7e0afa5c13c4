"""`cvopdsl pick`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from cvopdsl.cli import shared
from cvopdsl.cli.outputs import check_outputs, choice_outputs, finish_choice
from cvopdsl.cli.terminal import Exit
from cvopdsl.showing.forms import CHOICE_ENDINGS


@click.command(short_help="Choose one decision from a saved front.")
@click.argument("result", type=shared.FILE)
@shared.rule_options
@click.option(
    "--where", multiple=True, metavar="'NAME <= 3'", help="Limit an objective or a report. May be repeated."
)
@choice_outputs
@shared.json_option("the choice")
def pick(result: Path, outputs: Sequence[Path], as_json: bool, **rule: Any) -> Exit:
    """Choose one decision from the saved front RESULT, by mixing its solutions.

    --best takes a report too, as NAME, 'max NAME' or 'min NAME', and then looks among the stored points.
    Exits with 3, and says how near one can get, if the limits cannot be met.
    """
    from cvopdsl.result import load_result

    check_outputs(outputs, [result], endings=CHOICE_ENDINGS)
    return finish_choice(load_result(result).pick(**rule), outputs, as_json)
