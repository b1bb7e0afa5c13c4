"""`cvopdsl export`."""

from collections.abc import Sequence
from pathlib import Path

import click

from cvopdsl.cli import shared
from cvopdsl.cli.outputs import check_outputs, output_options, write_outputs
from cvopdsl.cli.terminal import Exit
from cvopdsl.errors import OptionError


@click.command(short_help="Write a saved result as a table, picture or report.")
@click.argument("result", type=shared.FILE)
@output_options
def export(result: Path, outputs: Sequence[Path], plot: str) -> Exit:
    """Write the saved RESULT in other forms."""
    from cvopdsl.result import load_result

    if not outputs:
        raise OptionError("name a file to write, as in -o front.csv")
    loaded = load_result(result)
    check_outputs(outputs, [result], len(loaded.objectives))
    return Exit.DONE if write_outputs(loaded, outputs, plot) else Exit.FAULT
