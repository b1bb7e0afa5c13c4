"""The `cvopdsl` command. Everything here imports quickly; each command loads what it needs when it runs."""

import atexit
import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from cvopdsl import __version__
from cvopdsl.cli import check, compare, decide, examples, export, lsp, pick, solve, verify
from cvopdsl.cli.precompile import allow_uncompiled_runs
from cvopdsl.cli.progress import notes_on_stderr
from cvopdsl.cli.terminal import Exit, report, tolerate_any_character

COLLECT_AFTER = 100_000
"""The new objects between two runs of the garbage collector."""


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, message="cvopdsl %(version)s")
def commands() -> None:
    """Solve convex problems with several objectives, with a certified gap.

    \b
    To begin:
      cvopdsl examples portfolio
      cvopdsl solve portfolio.cvop -o front.json -o report.html
      cvopdsl pick front.json --knee
      cvopdsl decide portfolio.cvop --best gain --where 'tail <= 2.5%'
    """


commands.add_command(solve.solve)
commands.add_command(check.check)
commands.add_command(pick.pick)
commands.add_command(decide.decide)
commands.add_command(export.export)
commands.add_command(verify.verify)
commands.add_command(compare.compare)
commands.add_command(examples.examples)
commands.add_command(lsp.lsp)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit with its status. Whatever goes wrong, the user sees no traceback."""
    tolerate_any_character()
    _collect_less()
    if arguments is None:
        allow_uncompiled_runs()
    try:
        with notes_on_stderr():
            status = commands.main(arguments, prog_name="cvopdsl", standalone_mode=False) or Exit.DONE
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except (Exception, KeyboardInterrupt) as error:
        # click wraps both Ctrl-C and an EOFError in its Abort.
        status = report((error.__cause__ or error) if isinstance(error, click.Abort) else error)
    sys.exit(int(status))


def _collect_less() -> None:
    """Imports make many objects and little garbage; searching them, then and at exit, slows a short run."""
    gc.set_threshold(COLLECT_AFTER)
    atexit.register(gc.freeze)
