import logging

import pytest


class Faults(logging.Handler):
    def __init__(self):
        super().__init__()
        self.errors = []

    def emit(self, record):
        if record.exc_info and "the solver broke" not in str(record.exc_info[1]):
            self.errors.append(record.exc_info[1])


@pytest.fixture(autouse=True)
def no_hidden_faults():
    """A run survives a solver that raises. In a test, only a fault that the test planted may go unseen."""
    logger, faults = logging.getLogger("cvopdsl.faults"), Faults()
    logger.setLevel(logging.DEBUG)
    logger.addHandler(faults)
    yield
    logger.removeHandler(faults)
    if faults.errors:
        raise faults.errors[0]
