"""Projections and the dominance filter against plain computations."""

import numpy as np
import pytest
from truth import distance

from cvopdsl.geometry.gap import least_dual_norm, project
from cvopdsl.geometry.norm import Norm
from cvopdsl.kernels.dominance import undominated


@pytest.mark.parametrize("name", ["1", "2", "inf"])
@pytest.mark.parametrize("q", [1, 2, 3, 5, 9])
@pytest.mark.parametrize("grid", [False, True], ids=["random", "degenerate"])
def test_projection_and_its_normal(name, q, grid):
    rng, norm = np.random.default_rng(q), Norm(name)
    points, vertices = rng.normal(size=(40, q)), 2 * rng.normal(size=(20, q)) - 1
    directions = np.eye(q) + 0.2 * rng.random((q, q))
    if grid:
        points, vertices, directions = points.round(), vertices.round(), np.eye(q)
    for vertex, offset, normal in zip(vertices, *project(vertices, points, directions, norm), strict=True):
        expected = distance(vertex, points, directions, name)
        assert norm.of(offset) == pytest.approx(expected, abs=1e-8)
        if expected > 1e-6:
            assert norm.dual.of(normal) == pytest.approx(1)
            assert ((points - vertex) @ normal).min() == pytest.approx(expected, abs=1e-8)
            assert (directions @ normal).min() > -1e-9


@pytest.mark.parametrize("name, least", [("1", 1 / 3), ("2", 3**-0.5), ("inf", 1)])
def test_least_dual_norm_of_the_orthant(name, least):
    assert least_dual_norm(np.eye(3), Norm(name)) == pytest.approx(least)


@pytest.mark.parametrize("name", ["1", "2", "inf"])
def test_normalised_weights(name):
    rows = np.random.default_rng(0).normal(size=(9, 4))
    expected = rows / Norm(name).dual.of(rows[:, :3])[:, None]
    assert np.allclose(Norm(name).normalised(rows, 3), expected)


@pytest.mark.parametrize("slack", [0.0, 1.5])
def test_dominance_filter(slack):
    values = np.random.default_rng(0).integers(0, 30, (500, 3)).astype(float)
    values[:, 2] += 60 - values[:, 0] - values[:, 1]
    flags, used = undominated(values, np.full(3, slack), np.arange(500))
    kept = values[flags]
    assert ((kept[:, None] <= kept[None]).all(axis=2).sum(axis=0) == 1).all()
    assert (kept[:, None] <= values[None] + used * slack).all(axis=2).any(axis=0).all()
