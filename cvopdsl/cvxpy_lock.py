"""One thread at a time in cvxpy."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.RLock()


@contextmanager
def using_cvxpy() -> Iterator[None]:
    """cvxpy is not thread-safe, and its warnings are about problems that the user did not write."""
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
