"""The forms that a result can be written in, chosen by a file's ending. Light to import."""

from pathlib import Path
from typing import TYPE_CHECKING

from cvopdsl.errors import OptionError
from cvopdsl.results.files import Content, write_files

if TYPE_CHECKING:
    from cvopdsl.results.record import Record

ENDINGS = (".json", ".csv", ".html", ".png", ".svg", ".pdf", ".off", ".sol")
PLOTS = ("front", "lower-image", "convergence")


def form_of(path: Path, objectives: int | None = None) -> str:
    """The ending of `path`, if it names a form that suits so many objectives. Raises `OptionError`."""
    ending = path.suffix.lower()
    if ending not in ENDINGS:
        raise OptionError(f"cannot tell the form of {path} from its ending; use one of {' '.join(ENDINGS)}")
    if ending == ".off" and objectives not in (None, 3):
        raise OptionError(f"{path}: an .off mesh needs three objectives, and the model has {objectives}")
    return ending


def save(result: "Record", path: Path, plot: str) -> None:
    ending = form_of(path, len(result.objectives))
    if ending == ".sol":
        from cvopdsl.showing.sol import sol_files

        write_files({path.with_name(path.stem + end): [text] for end, text in sol_files(result).items()})
    else:
        write_files({path: _content(result, ending, plot)})


def _content(result: "Record", ending: str, plot: str) -> Content:
    match ending:
        case ".json":
            from cvopdsl.results.document import json_text

            return json_text(result)
        case ".csv":
            from cvopdsl.showing.table import csv_text

            return csv_text(result)
        case ".html":
            from cvopdsl.showing.report import report_html

            return [report_html(result)]
        case ".off":
            from cvopdsl.showing.mesh import off_text

            return [off_text(result)]
        case _:
            from cvopdsl.showing.pictures import picture_bytes

            return [picture_bytes(result, plot, ending.removeprefix("."))]
