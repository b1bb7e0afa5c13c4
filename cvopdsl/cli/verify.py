"""`cvopdsl verify`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import click

from cvopdsl.cli import shared
from cvopdsl.cli.progress import display
from cvopdsl.cli.terminal import Exit, complain, say, say_json
from cvopdsl.results.text import printable, table


@click.command(short_help="Check a saved result against its model, from scratch.")
@shared.model_options
@click.argument("result", type=shared.FILE)
@shared.json_option("the findings")
def verify(model: Path, result: Path, settings: Sequence[str], data: Sequence[Path], as_json: bool) -> Exit:
    """Check the points, cuts and gap of the saved RESULT against MODEL, from scratch.

    The params and conditions that it records are applied again. Exits with 0 only if no check fails, and
    lists whatever it has to take on trust.
    """
    with display("reading the model and the result") as show:
        from cvopdsl.result import load_result
        from cvopdsl.verify.claims import verify_result

        loaded = load_result(result)
        findings = verify_result(shared.load_problem(model, settings, data, loaded, result), loaded, show)
    failed = [finding.claim for finding in findings if not finding.holds]
    trusted = [sentence for finding in findings for sentence in finding.on_trust]
    if as_json:
        more = {"on_trust": [finding.claim for finding in findings if finding.on_trust]} if trusted else {}
        say_json({"verified": not failed, "findings": [asdict(finding) for finding in findings]} | more)
    else:
        rows = [
            [f.claim, "FAILED" if not f.holds else "trusted" if f.on_trust else "ok", f.detail]
            for f in findings
        ]
        lines = [*table(rows, text_columns=3)]
        if trusted:
            lines += ["", "Taken on trust:", *(f"  {printable(sentence)}" for sentence in trusted)]
        if not failed:
            lines += ["", f"{result} is verified{', but for what is taken on trust' * bool(trusted)}."]
        say("\n".join(lines))
    if failed:
        complain(f"error: {result} is not verified; failed: {', '.join(failed)}")
    return Exit.FAULT if failed else Exit.DONE
