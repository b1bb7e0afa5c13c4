"""The `cvopdsl` command. Everything here imports quickly; each command loads what it needs when it runs."""

import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from cvopdsl import __version__
from cvopdsl.cli import check, examples, export, pick, solve, verify
from cvopdsl.cli.terminal import Exit, complain, report, tolerate_any_character


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, message="cvopdsl %(version)s")
def commands() -> None:
    """Solve convex problems with several objectives, with a certified gap.

    \b
    To begin:
      cvopdsl examples portfolio
      cvopdsl solve portfolio.cvop -o front.json -o report.html
      cvopdsl pick front.json --knee
    """


for _command in (solve.solve, check.check, pick.pick, export.export, verify.verify, examples.examples):
    commands.add_command(_command)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit with its status. Whatever goes wrong, the user sees no traceback."""
    tolerate_any_character()
    try:
        status = _run(arguments)
    except (KeyboardInterrupt, click.Abort):
        complain("interrupted")
        status = Exit.INTERRUPTED
    sys.exit(int(status))


def _run(arguments: Sequence[str] | None) -> int:
    try:
        return commands.main(arguments, prog_name="cvopdsl", standalone_mode=False) or Exit.DONE
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort as abort:
        # click wraps an EOFError just as it does Ctrl-C.
        if isinstance(abort.__cause__, EOFError):
            return report(abort.__cause__)
        raise
    except Exception as error:
        return report(error)
