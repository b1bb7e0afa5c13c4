"""The theorems of geometric duality, as properties of results."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from results import fronts
from scipy.spatial import ConvexHull, HalfspaceIntersection, KDTree
from truth import distance

import cvopdsl

NARROW = [[4, 2, 2], [2, 4, 2], [4, 0, 2], [1, 0, 2], [0, 1, 2], [0, 4, 2]]
BALL = "var x[3]\nminimize f: x\nsubject to norm(x - 1) <= 1\n"


def hypersimplex(q, k):
    """The 0-1 vectors with k ones, with many needless points between them and many needless cuts."""
    halves = np.array(list(itertools.product([0, 0.5, 1], repeat=q)))
    weights = np.array(list(itertools.product([0, 1], repeat=q))[1:], float)
    points = halves[halves.sum(axis=1) == k]
    return fronts.front(points, weights, (weights @ points.T).min(axis=1))


RESULTS = {
    "one objective": fronts.front([[2]], [[1]], [1.5]),
    "one point": fronts.front([[1, 2, 3]], np.eye(3), [1, 2, 3]),
    "disc": fronts.ball(2, 9),
    "ball": fronts.ball(3, 5),
    "ball in four": fronts.ball(4, 3),
    "narrow cone": fronts.ball(3, 2, NARROW),
    "maximised": fronts.in_other_units(fronts.ball(3, 4), [-2, 0.1, 5], [3, 0, -1]),
    "degenerate": hypersimplex(4, 2),
    "degenerate and linear": replace(hypersimplex(5, 2), stats={"paths": {"simplex": 9}}),
    "exact": replace(hypersimplex(5, 3), eps=None, gap=0.0),
}


@pytest.fixture(params=RESULTS)
def result(request):
    return RESULTS[request.param]


def pairs(duality):
    return (duality.upper_inner, duality.lower_outer), (duality.upper_outer, duality.lower_inner)


def slacks(polyhedron, other=None):
    other = other or polyhedron
    at_vertices = polyhedron.normals @ other.vertices.T - polyhedron.offsets[:, None]
    return np.hstack([at_vertices, polyhedron.normals @ other.rays.T])


def same_rows(first, second):
    near = max(KDTree(a).query(b)[0].max() for a, b in ((first, second), (second, first)))
    return len(first) == len(second) and near < 1e-7


def test_descriptions_match_and_are_irredundant(result):
    duality = result.duality()
    heyde = duality.heyde()
    for polyhedron in (*itertools.chain(*pairs(duality)), heyde.inner, heyde.outer):
        flags, size = polyhedron.incidence.toarray(), polyhedron.rays.shape[1]
        assert slacks(polyhedron).min() > -1e-9 and np.array_equal(slacks(polyhedron) < 1e-9, flags)
        assert len(np.unique(flags, axis=0)) == len(flags)
        assert all(polyhedron.face(facets=[k]).dimension == size - 1 for k in range(len(flags)))
        for k in range(len(polyhedron.vertices)):
            assert np.linalg.matrix_rank(polyhedron.normals[flags[:, k]], 1e-9) == size
            assert polyhedron.face([k]).vertices == (k,)


def test_inner_lies_in_outer_and_the_given_sets_are_kept(result):
    duality = result.duality()
    assert slacks(duality.upper_outer, duality.upper_inner).min() > -1e-9
    assert slacks(duality.lower_outer, duality.lower_inner).min() > -1e-9
    inner, outer = duality.upper_inner, duality.upper_outer
    assert (result.values @ inner.normals.T - inner.offsets).min() > -1e-9
    assert (outer.vertices @ result.cuts.weights.T - result.cuts.bounds).min() > -1e-9


def test_the_lower_image_of_the_ball_is_enclosed():
    duality = RESULTS["ball"].duality()
    for rays, sign in ((duality.lower_outer.rays, 1), (duality.lower_inner.rays, -1)):
        weights, levels = rays[:-1, :3], rays[:-1, 3]
        assert np.allclose(np.linalg.norm(weights, axis=1), 1)
        assert (sign * (levels - (weights.sum(axis=1) - 1))).min() > -1e-12


@pytest.mark.parametrize("q, steps", [(2, 30), (3, 12), (4, 4)])
def test_outer_vertices_match_qhull(q, steps):
    result = fronts.ball(q, steps)
    sides = np.r_[np.c_[-result.cuts.weights, result.cuts.bounds], np.c_[np.eye(q), np.full(q, -50)]]
    corners = HalfspaceIntersection(sides, np.ones(q)).intersections
    expected = np.unique(corners[corners.max(axis=1) < 49].round(8), axis=0)
    assert same_rows(result.duality().upper_outer.vertices, expected)


@pytest.mark.parametrize("name", ["degenerate", "degenerate and linear", "exact"])
def test_a_hypersimplex_has_its_known_vertices_and_edges(name):
    values = RESULTS[name].values
    for upper, _ in pairs(RESULTS[name].duality()):
        assert same_rows(upper.vertices, values[(values != 0.5).all(axis=1)])
        count = len(upper.vertices)
        for vertex, near in zip(upper.vertices, upper.adjacency, strict=False):
            steps = np.abs(upper.vertices - vertex).sum(axis=1)
            assert near[near < count].tolist() == np.flatnonzero(np.isclose(steps, 2)).tolist()
            assert np.allclose(upper.rays[near[near >= count] - count].sum(axis=0), vertex)


def test_the_face_map_is_a_bijection_that_reverses_inclusion(result):
    duality, q, random = result.duality(), result.values.shape[1], np.random.default_rng(0)
    for upper, lower in pairs(duality):
        for vertex in random.choice(len(upper.vertices), 4):
            holders, larger = random.permutation(upper.face([vertex]).facets), ()
            for count in range(1, len(holders) + 1):
                face = upper.face(facets=holders[:count])
                dual = duality.dual_face(face)
                assert dual.of is lower and duality.dual_face(dual) == face
                assert face.dimension + dual.dimension == q and set(larger) <= set(dual.rays)
                lifted = np.c_[upper.vertices[list(face.vertices)], -np.ones(len(face.vertices))]
                assert np.abs(lifted @ lower.rays[list(dual.rays)].T).max() < 1e-9
                larger = dual.rays


def test_heydes_image_is_a_section_of_the_lower_image():
    duality, c = RESULTS["maximised"].duality(), np.array([-1, 2, 0.5])
    for basis in (None, [[1, 0], [0, 1], [0, 0]]):
        heyde, rays = duality.heyde(c, basis), duality.lower_outer.rays[:-1]
        assert np.allclose(heyde.to_lower(heyde.outer.vertices), rays / (rays[:, :3] @ c)[:, None])
        assert np.allclose(heyde.from_lower(heyde.to_lower([0.1, 0.2, 3])), [0.1, 0.2, 3])
        assert slacks(heyde.outer, heyde.inner).min() > -1e-9
    assert np.allclose(c @ duality.heyde(c).basis, 0)


@pytest.mark.parametrize("norm, least", [("1", 1 / 3), ("2", 3**-0.5), ("inf", 1)])
@pytest.mark.parametrize(
    "options", [{"dual_eps": 0.05}, {"rel_eps": 0.05}, {"eps": 0.1, "algorithm": "primal"}]
)
def test_the_bounds_hold_and_the_second_is_sharper(norm, least, options, tmp_path):
    model = cvopdsl.parse(
        "var x[3]\nminimize a: 3*x[1]\nmaximize b: -x[2]\nminimize c: x[3]\nnorm(x - 1) <= 1"
    )
    model.solve(norm=norm, **options).save(tmp_path / "r.json")
    result = cvopdsl.load_result(tmp_path / "r.json")
    duality, points = result.duality(), result.values / result.scale
    gap = max(
        distance(v / result.scale, points, result.directions, norm) for v in duality.upper_outer.vertices
    )
    assert gap == pytest.approx(result.gap, rel=1e-2)
    assert duality.error_bound() == pytest.approx(result.dual_gap / least)
    assert gap - 1e-6 <= duality.sharp_error_bound() <= duality.error_bound() + 1e-9
    assert norm == "inf" or duality.sharp_error_bound() < 0.9 * duality.error_bound()


def heyde_steps(c, eps):
    """The weights that Löhne, Rudloff and Ulus's dual algorithm solves for the ball, round by round."""
    inverse = np.linalg.inv(np.c_[np.eye(3)[:, :2], c])
    first = np.diag(1 / c).mean(axis=0)
    rounds, points = [first[None]], [1 - first / np.linalg.norm(first)]
    while True:
        walls, roofs = inverse.T, np.array(points) @ inverse.T
        sides = np.vstack([np.insert(-walls, 2, 0, axis=1), np.insert(-roofs, 2, 1, axis=1), [0, 0, -1, -9]])
        corners = HalfspaceIntersection(sides, np.append(first[:2], -5)).intersections
        corners = corners[corners[:, 2] > -8]
        corners = corners[np.unique(corners.round(7), axis=0, return_index=True)[1]]
        weights = corners[:, :2] @ inverse[:2] + inverse[2]
        new = KDTree(np.vstack(rounds)).query(weights)[0] > 1e-7
        weights, levels, lengths = weights[new], corners[new, 2], np.linalg.norm(weights[new], axis=1)
        rounds.append(weights)
        cuts = levels - (weights.sum(axis=1) - lengths) > eps
        if not cuts.any():
            return rounds
        points += list(1 - weights[cuts] / lengths[cuts, None])


@pytest.mark.parametrize(
    "c, options",
    [
        ([1, 2, 3.5], {"algorithm": "lru-dual", "direction": [1, 2, 3.5]}),
        ([1, 1, 1], {"algorithm": "lru-dual", "direction": [1, 1, 1]}),
        # On the orthant, the dual of the infinity norm is c·w for this c.
        ([1, 1, 1], {"algorithm": "dual", "norm": "inf"}),
    ],
)
def test_dual_with_the_norm_of_c_takes_the_steps_of_lru_dual(c, options):
    rounds = heyde_steps(np.array(c, float), 0.01)
    result = cvopdsl.parse(BALL).solve(dual_eps=0.01, **options)
    # The driver solves the dual cone's generators first, where the algorithm has them in its first round.
    expected, weights = np.vstack(rounds), result.cuts.weights
    assert len(expected) > 30 and result.stats["rounds"] == len(rounds) - 1
    weights = weights / (weights @ c)[:, None]
    assert max(KDTree(a).query(b)[0].max() for a, b in ((weights, expected), (expected, weights))) < 1e-5
    assert result.stats["solves"] == len(expected)


def test_twelve_objectives_of_a_degenerate_linear_model():
    model = cvopdsl.parse("var x[12] >= 0, <= 1\nminimize f: x\nsum(x) >= 2")
    for options in ({"exact": True}, {"eps": 1e-4}):
        for upper, lower in pairs(model.solve(**options).duality()):
            assert (len(upper.vertices), len(upper.rays), len(upper.offsets)) == (66, 12, 12 + 12 + 1)
            assert {len(near) for near in upper.adjacency[:66]} == {20 + 2}
            assert len(lower.rays) == 26


def test_an_unbounded_image_has_its_own_rays():
    text = "var x[2]\nminimize f: x\nx[1] + x[2] >= 0\nx[1] + 3*x[2] >= 0"
    duality = cvopdsl.parse(text).solve(exact=True).duality()
    assert same_rows(duality.upper_outer.rays, [[-1, 1], [1, -1 / 3]])
    assert duality.sharp_error_bound(1) == pytest.approx(duality.error_bound(1))


def test_a_fine_front_is_a_triangulated_surface():
    result = cvopdsl.parse(BALL).solve(eps=2e-3)
    inner = result.duality().upper_inner
    far = (result.values[:, None] + 1e3 * np.eye(3)).reshape(-1, 3)
    assert len(inner.vertices) == (ConvexHull(np.r_[result.values, far]).vertices < len(result.values)).sum()
    edges = sum(map(len, inner.adjacency)) // 2
    assert len(inner.adjacency) - edges + len(inner.offsets) + 1 == 2


@pytest.mark.parametrize(
    "use, cause",
    [
        (lambda d: d.upper_inner.face([999]), "no vertex 999"),
        (lambda d: d.upper_inner.face([0], facets=[0]), "not by both"),
        (lambda d: d.upper_inner.face(facets=range(len(d.upper_inner.offsets))), "do not meet"),
        (lambda d: d.dual_face(d.lower_outer.face(rays=[len(d.lower_outer.rays) - 1])), "not maximal"),
        (lambda d: d.dual_face(d.heyde().outer.face([0])), "none of"),
        (lambda d: d.heyde([1, 1]), "3 finite numbers"),
        (lambda d: d.heyde([1, 0, 1]), "strictly inside"),
        (lambda d: d.heyde([1, 1, 1], np.ones((3, 2))), "independent"),
        (lambda d: d.heyde().from_lower([0, 0, 0, -1]), "c·w > 0"),
        (lambda d: d.error_bound(-1), "at least 0"),
    ],
)
def test_misuse_is_explained(use, cause):
    with pytest.raises(cvopdsl.Error, match=cause):
        use(RESULTS["ball"].duality())


def test_a_run_that_stopped_at_once_has_only_an_inner_set():
    text = "var x[2]\nminimize x\nsum(x) >= 0\n3 * x[2] >= x[1] - 9\n3 * x[1] >= x[2] - 9"
    duality = cvopdsl.parse(text).solve(max_solves=1).duality()
    assert len(duality.upper_inner.vertices) == 1
    for use in (lambda: duality.upper_outer, duality.error_bound):
        with pytest.raises(cvopdsl.Error, match="resume"):
            use()
    with pytest.raises(cvopdsl.Error, match="infeasible"):
        cvopdsl.parse(BALL + "x[1] >= 5").solve().duality()
