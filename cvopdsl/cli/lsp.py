"""`cvopdsl lsp`."""

from importlib.util import find_spec

import click

from cvopdsl.errors import Error


@click.command(short_help="Serve an editor with diagnostics, hover and completion.")
@click.option("--stdio", is_flag=True, hidden=True, expose_value=False)  # some editors add it
def lsp() -> None:
    """Run a language server for .cvop files on stdin and stdout. An editor starts it; it never solves."""
    if find_spec("pygls") is None:
        raise Error("the language server needs pygls: install cvopdsl with its `lsp` extra")
    from cvopdsl.editor.server import server

    server.start_io()
