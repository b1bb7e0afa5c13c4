"""Decisions and both slopes of every limit, against finite differences over seeded random models."""

import pytest
from decisions.random_programs import disagreements, random_program

KINDS = {
    "linear": ({}, [0, 1, 5, 157]),
    "other units": ({"units": True}, [2, 3, 5]),
    "whole": ({"whole": True}, [0, 5, 6, 29]),
    "curved": ({"curved": True}, [5, 6]),
    "curved and whole": ({"curved": True, "whole": True}, [2, 47]),
    "penalty": ({"penalty": 1e10}, [0, 1, 2]),
    "larger penalty": ({"penalty": 1e12, "units": True}, [1, 3, 4]),
    "penalty and whole": ({"penalty": 1e12, "whole": True}, [1, 7, 8, 9, 10]),
    "penalty and curved": ({"penalty": 1e12, "curved": True}, [1, 8]),
}


@pytest.mark.parametrize("kind, seed", [(kind, seed) for kind, (_, seeds) in KINDS.items() for seed in seeds])
def test_against_finite_differences(kind, seed):
    count, faults = disagreements(random_program(seed, **KINDS[kind][0]), in_cvxpy=seed % 3 == 0)
    assert count and not faults
