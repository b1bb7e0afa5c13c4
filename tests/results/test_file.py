"""The result file: it round-trips, and a faulty one is refused with the cause."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from results import fronts

import cvopdsl
from cvopdsl.results import document
from cvopdsl.results.reader import from_dict

AWKWARD = fronts.awkward()
SAMPLE = Path(__file__).parent / "version1.json"


@pytest.mark.parametrize("name", AWKWARD)
def test_round_trip(tmp_path, name, monkeypatch):
    monkeypatch.setattr(document, "BLOCK_ENTRIES", 7)
    result, path = AWKWARD[name], tmp_path / "r.json"
    result.save(path)
    loaded = cvopdsl.load_result(path)
    assert loaded.to_dict() == json.loads(path.read_text()) == result.to_dict()
    assert np.array_equal(loaded.points, result.points)
    assert loaded.declarations == result.declarations and not loaded.unknown


def test_a_version_1_file_stays_readable():
    result = cvopdsl.load_result(SAMPLE)
    assert result.to_dict() == json.loads(SAMPLE.read_text())
    assert result.variables["M"].shape == (6, 2, 2)
    assert np.allclose(result.variables["x"] * [1, -2, 3], result.values)
    assert result.declarations[1].labels == (("Köln", 2024, "=1+1"),)


def test_unknown_keys_are_kept_at_every_depth(tmp_path):
    content = fronts.labelled().to_dict() | {"later": {"a": [1, None]}, "conflict": None}
    for part in (content["cuts"], content["objectives"][1], content["variables"]["x"], content["history"][0]):
        part["later"] = [{"unit": "kg"}]
    from_dict(content, cvopdsl.Result).save(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text()) == content


def test_infinite_gaps_and_numpy_scalars_become_json():
    history = [{"solves": np.int64(2), "gap": np.inf, "seconds": np.float32(0.5)}]
    content = json.loads(json.dumps(fronts.ball(gap=np.inf, history=history).to_dict()))
    assert content["gap"] is None and content["history"] == [{"solves": 2, "gap": None, "seconds": 0.5}]


def test_values_that_are_not_finite_are_never_written(tmp_path):
    result = fronts.ball()
    with pytest.raises(cvopdsl.ResultError, match="not finite"):
        replace(result, values=result.values * np.nan).save(tmp_path / "r.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_redirected_by_a_windows_shell(tmp_path, encoding):
    (tmp_path / "r.json").write_text(SAMPLE.read_text(), encoding=encoding)
    assert cvopdsl.load_result(tmp_path / "r.json").to_dict() == json.loads(SAMPLE.read_text())


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"", "empty"),
        (b"f,x\n1,2\n", "not a cvopdsl result"),
        (b'{"name": "a package"}', "not a cvopdsl result"),
        (b'{"format": "cvopdsl-result", "version": 3}', "newer"),
        (b'{"format": "cvopdsl-result", "version": 1}', "`objectives` is missing"),
        (b'{"format": "cvopdsl-result", "version": 1, "val', "truncated"),
        (b'{"gap": 1, "gap": 2}', "'gap' appears twice"),
        (b'{"a": "\xff"}', "not valid JSON"),
        (b'{"a": ' + b"[" * 100_000, "damaged"),
    ],
    ids=range(9),
)
def test_foreign_or_broken_file(tmp_path, content, cause):
    (tmp_path / "r.json").write_bytes(content)
    with pytest.raises(cvopdsl.ResultError, match=rf"r\.json: .*{cause}"):
        cvopdsl.load_result(tmp_path / "r.json")


def test_missing_file(tmp_path):
    with pytest.raises(cvopdsl.ResultError, match=r"absent\.json"):
        cvopdsl.load_result(tmp_path / "absent.json")


def changed(path, value):
    content = part = json.loads(SAMPLE.read_text())
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    return content


@pytest.mark.parametrize(
    "path, value, cause",
    [
        (("values", 0), [1, 2], "`values` must be an array of shape"),
        (("values", 0, 0), "1.5", "finite numbers"),
        (("values", 0, 0), True, "finite numbers"),
        (("values", 0, 0), float("nan"), "finite numbers"),
        (("values", 0, 0), 10**400, "finite numbers"),
        (("cuts", "bounds"), [0.0], "`cuts.bounds` must be an array of shape"),
        (("variables", "x", "values"), [], "`variables.x.values`"),
        (("variables", "x", "shape"), [10**12], "`variables.x.shape`"),
        (("variables", "x", "labels"), [["a"]], "3 labels"),
        (("variables", "x", "directions"), np.eye(3).tolist(), "`variables.t.directions` is missing"),
        (("scale", 1), 0, "positive"),
        (("cone", "rays", 0), [-1, 0, 0], "pointed cone"),
        (("gap",), -1, "not negative"),
        (("status",), "fine", "one of"),
        (("objectives", 0, "name"), "f[2]", "different names"),
        (("stats", "later"), [float("inf")], "finite"),
    ],
    ids=range(16),
)
def test_inconsistent_content_is_named(path, value, cause):
    with pytest.raises(cvopdsl.ResultError, match=cause):
        from_dict(changed(path, value), cvopdsl.Result)


def places(value, path=()):
    children = value.items() if isinstance(value, dict) else enumerate(value[:2])
    for key, child in children:
        yield (*path, key)
        if isinstance(child, dict | list):
            yield from places(child, (*path, key))


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**53), 2**53) | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=5,
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(places(fronts.labelled().to_dict()))), ANY_JSON)
def test_any_changed_value_is_refused_or_kept(path, value):
    content = changed(path, value)
    try:
        result = from_dict(content, cvopdsl.Result)
    except cvopdsl.ResultError:
        return
    assert json.loads("".join(document.json_text(result))) == content


def test_any_damaged_bytes_are_refused_or_kept(tmp_path):
    rng, whole, path = np.random.default_rng(0), SAMPLE.read_bytes(), tmp_path / "r.json"
    for start in rng.integers(len(whole), size=400):
        patch = bytes(rng.choice(list(b'[]{}",:-e.019\xff\0'), rng.integers(3)).tolist())
        path.write_bytes(whole[:start] + patch + whole[start + rng.choice([0, 1, 5, len(whole)]) :])
        try:
            result = cvopdsl.load_result(path)
        except cvopdsl.ResultError:
            continue
        assert result.status == "solved" and result.values.shape == (6, 3)
