"""Matrix Market `.mtx` files."""

from io import BytesIO

from scipy.io import mminfo, mmread

from cvopdsl.data.archive import Archive, parsing, single
from cvopdsl.data.table import check_entries
from cvopdsl.data.text import decode
from cvopdsl.errors import DataError


def read_mtx(content: bytes, origin: str) -> Archive:
    content = (decode(content, origin).strip() + "\n").encode()
    with parsing(origin, "a Matrix Market file"):
        rows, columns, entries, form, _, _ = mminfo(BytesIO(content))
        for shape in ([rows], [columns], [entries] if form == "coordinate" else [rows, columns]):
            check_entries(shape, origin)
        if entries > len(content):
            raise DataError(f"{origin}: it is cut short: it holds fewer entries than its header states")
        return single(mmread(BytesIO(content)), origin)
