"""The `.sol` and `.off` files, read back as another program would."""

import numpy as np
import pytest
from results import fronts

import cvopdsl

CORNERS = np.array([[0, 7], [2, 1], [4, 0]])


def solved(folder, sense, cone_lines="", cone=""):
    """Of the triangle with the `CORNERS`."""
    lines = [f"p vlp {sense} 1 3 3 2 0 {cone}", "i 1 s 1"]
    for j, (first, second) in enumerate(CORNERS, 1):
        lines += [f"a 1 {j} 1", f"j {j} l 0", f"o 1 {j} {first}", f"o 2 {j} {second}"]
    (folder / "m.vlp").write_text("\n".join([*lines, *cone_lines.split(";"), "e\n"]))
    cvopdsl.load(folder / "m.vlp").solve().save(folder / "m.sol")
    return [np.loadtxt(folder / f"m_{name}.sol") for name in ("img_p", "img_d", "c")]


def lists(path):
    return [[int(word) for word in line.split()] for line in path.read_text().splitlines()]


def rows(array):
    return sorted(np.round(array, 9).tolist())


def test_images_of_a_minimisation(tmp_path):
    primal, dual, c = solved(tmp_path, "min")
    assert rows(primal) == [[0, 0, 1], [0, 1, 0], [1, 0, 7], [1, 2, 1], [1, 4, 0]] and c.tolist() == [1, 1]
    assert rows(dual) == rows([[0, 0, -1], [1, 0, 0], [1, 1 / 3, 4 / 3], [1, 3 / 4, 7 / 4], [1, 1, 0]])


def test_images_of_a_maximisation(tmp_path):
    primal, dual, _ = solved(tmp_path, "max")
    assert rows(primal) == [[0, -1, 0], [0, 0, -1], [1, 0, 7], [1, 4, 0]]
    assert rows(dual) == rows([[0, 0, 1], [1, 0, 7], [1, 7 / 11, 28 / 11], [1, 1, 4]])


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize(
    "cone_lines, expected",
    [
        ("k 1 1 1;k 2 2 1;k 1 0 6;k 2 0 2", [3, 1]),
        ("k 1 1 1;k 2 2 -1;k 1 0 1;k 2 0 -2", [0.5, -1]),
        ("k 1 1 3;k 2 1 4;k 2 2 1", [1 / 3, 1]),
        ("k 1 1 3;k 2 1 4;k 1 2 4;k 2 2 -3", [109 / 112, 1]),
    ],
)
def test_dual_vertices_are_the_facets_that_the_lists_say(tmp_path, sense, cone_lines, expected):
    primal, dual, c = solved(tmp_path, sense, cone_lines, "cone 2 0")
    assert c == pytest.approx(expected)
    first = c[1] * dual[:, 1]
    weights = np.c_[first, (dual[:, 0] - c[0] * first) / c[1]]
    slacks = (weights @ primal[:, 1:].T - np.outer(dual[:, 2], primal[:, 0])) * (1 if sense == "min" else -1)
    touching = slacks < 1e-9
    assert slacks.min() > -1e-9
    for name, flags in (("p", touching), ("d", touching.T)):
        assert lists(tmp_path / f"m_inc_{name}.sol") == [np.flatnonzero(row).tolist() for row in flags]
        shared = (flags.T @ flags) & ~np.eye(len(flags), dtype=bool)
        assert lists(tmp_path / f"m_adj_{name}.sol") == [np.flatnonzero(row).tolist() for row in shared]


@pytest.mark.parametrize("factors", [[1, 1, 1], [-2, 1e3, 0.01]])
def test_the_mesh_is_an_oriented_disc_over_the_points(tmp_path, factors):
    result = fronts.in_other_units(fronts.ball(3, 8), factors)
    result.save(tmp_path / "r.off")
    head, counts, *lines = (tmp_path / "r.off").read_text().splitlines()
    count, faces, _ = map(int, counts.split())
    points, triangles = np.loadtxt(lines[:count]), np.loadtxt(lines[count:], int)
    assert head == "OFF" and np.array_equal(points, result.values) and triangles.shape == (faces, 4)
    a, b, c = points[triangles[:, 1:].T]
    assert (np.cross(b - a, c - a) @ factors < 0).all()
    edges = {frozenset(pair) for _, i, j, k in triangles for pair in ((i, j), (j, k), (k, i))}
    assert count - len(edges) + faces == 1


def test_one_point_is_a_mesh_without_faces(tmp_path):
    fronts.front([[1, 2, 3]], np.eye(3), [1, 2, 3]).save(tmp_path / "r.off")
    assert (tmp_path / "r.off").read_text() == "OFF\n1 0 0\n1.0 2.0 3.0\n"


@pytest.mark.parametrize("name", ["r.sol", "r.off"])
def test_no_front_writes_no_file(tmp_path, name):
    empty = fronts.front(np.zeros((0, 3)), np.zeros((0, 3)), [], status="infeasible", gap=None)
    with pytest.raises(cvopdsl.Error, match="no front"):
        empty.save(tmp_path / name)
    assert not list(tmp_path.iterdir())
