"""The functions of the language. Importing a module of them enters them in the table."""

from cvopdsl.language.functions import arrays, constants, entrywise, files, joining, scalar  # noqa: F401
from cvopdsl.language.functions.table import FUNCTIONS, find

__all__ = ["FUNCTIONS", "find"]
