"""Ordering cones from generators and from dual generators."""

import cases
import numpy as np
import pytest

from cvopdsl.geometry.ordering import ConeError, OrderingCone


@pytest.mark.parametrize("units", [[1, 1, 1], [1e8, 1, 1e-6]])
@pytest.mark.parametrize("rays", [cases.NARROW, cases.WIDE])
def test_the_dual_of_the_dual_is_the_cone_without_its_redundant_rows(rays, units):
    rays = np.array(rays, float) * units
    cone = OrderingCone.from_rays(np.vstack([rays, rays.sum(axis=0), 2 * rays[0], np.zeros(3)]))
    again = OrderingCone.from_dual_rays(cone.dual_rays)
    assert len(cone.rays) == len(cone.dual_rays) == 6
    for found in (cone.rays, again.rays):
        cosines = [r / np.linalg.norm(r, axis=1, keepdims=True) for r in (found / units, rays / units)]
        assert np.allclose((cosines[0] @ cosines[1].T).max(axis=0), 1)


@pytest.mark.parametrize(
    "rows, primal, dual",
    [
        ([[1, 0], [-1, 0], [0, 1]], "not pointed", "no interior"),
        ([[1, 1], [2, 2]], "no interior", "not pointed"),
        ([[1], [-1]], "not pointed", "no interior"),
        ([[0, 0]], "no interior", "not pointed"),
        ([[1, np.inf], [0, 1]], "finite", "finite"),
    ],
)
def test_rows_that_are_no_ordering_cone(rows, primal, dual):
    for convert, words in ((OrderingCone.from_rays, primal), (OrderingCone.from_dual_rays, dual)):
        with pytest.raises(ConeError, match=words):
            convert(np.array(rows, float))


def test_random_cones_survive_the_round_trip_in_any_units():
    rng = np.random.default_rng(0)
    for _ in range(200):
        q = rng.integers(2, 7)
        rows = rng.uniform(-0.3, 1, (2 * q, q)).round(rng.integers(1, 4))
        rows[:, 0] = np.abs(rows[:, 0]) + 0.1
        plain, scaled = (OrderingCone.from_rays(rows * u) for u in (1, 10.0 ** rng.integers(-8, 8, q)))
        again = OrderingCone.from_dual_rays(scaled.dual_rays)
        assert plain.rays.shape == scaled.rays.shape == again.rays.shape
        assert plain.dual_rays.shape == scaled.dual_rays.shape == again.dual_rays.shape
