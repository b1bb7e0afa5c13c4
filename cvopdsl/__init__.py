"""A modelling language and certified solver for convex problems with several objectives."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cvopdsl.errors import DataError, Error, ModelError, OptionError, PickError, ResultError

if TYPE_CHECKING:
    from cvopdsl.model import Model, from_cvxpy, load, parse
    from cvopdsl.result import Choice, Result, load_result

__version__ = "0.1.0"
__all__ = [
    "Choice",
    "DataError",
    "Error",
    "Model",
    "ModelError",
    "OptionError",
    "PickError",
    "Result",
    "ResultError",
    "from_cvxpy",
    "load",
    "load_result",
    "parse",
]

# A wheel holds kernels/, grammar/ and models/ inside this package; a checkout holds them beside it.
if not (Path(__file__).parent / "kernels").is_dir():
    __path__.append(str(Path(__file__).parent.parent))


def __getattr__(name: str) -> Any:
    """Import the numerical stack on first use, so that `cvopdsl --help` stays quick."""
    if name not in __all__:
        raise AttributeError(f"module 'cvopdsl' has no attribute {name!r}")
    home = "result" if name in ("Choice", "Result", "load_result") else "model"
    return getattr(import_module(f"cvopdsl.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
