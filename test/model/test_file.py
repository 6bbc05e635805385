import dataclasses
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import dknd_ros

import robots

FIXTURES = Path(__file__).parents[1] / "fixtures"


def rewritten(source, target, change):
    """Copy a model's file, passing its members {name: bytes} through `change`."""
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return target


def format_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("header.json"))["format"]


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def header(**changes):
    def change(members):
        members["header.json"] = json.dumps(json.loads(members["header.json"]) | changes)

    return change


def test_a_saved_model_gives_the_same_numbers(any_model, tmp_path):
    model, run = any_model
    model.save(tmp_path / "model")
    loaded = dknd_ros.load(tmp_path / "model")
    assert loaded.header() == model.header()
    np.testing.assert_array_equal(loaded.held_out_error, model.held_out_error)
    question = robots.window(run)
    np.testing.assert_array_equal(loaded.predict(*question), model.predict(*question))
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


@pytest.mark.parametrize("name", ["multistep_v1", "dknd_v1"])
def test_files_of_format_1_keep_their_predictions(name, tmp_path):
    model = dknd_ros.load(FIXTURES / f"{name}.npz")
    known = json.loads((FIXTURES / "predictions_v1.json").read_text())
    np.testing.assert_allclose(model.predict(*known["question"]), known[name], rtol=1e-8)
    bounds = model.plan_bounds(*known["question"])
    assert (bounds >= model.error_bounds(len(bounds))).all()
    model.save(tmp_path / "again")
    assert format_of(tmp_path / "again") == 1
    with zipfile.ZipFile(tmp_path / "again") as archive:
        assert "floor.npy" not in archive.namelist()


@pytest.mark.parametrize("version", [2, 3, 4])
def test_files_of_later_formats_keep_their_answers(version, tmp_path):
    dknd_ros.load(FIXTURES / f"multistep_v{version}.npz").save(tmp_path / "again")
    assert format_of(tmp_path / "again") == version
    model = dknd_ros.load(tmp_path / "again")
    known = json.loads((FIXTURES / f"predictions_v{version}.json").read_text())
    question = known.pop("question")
    np.testing.assert_allclose(model.lift(*question[:2]), known.pop("lift"), rtol=1e-8)
    for method, answer in known.items():
        np.testing.assert_allclose(getattr(model, method)(*question), answer, rtol=1e-8)


def test_a_model_of_format_1_is_a_warm_start():
    old, unseen = dknd_ros.load(FIXTURES / "multistep_v1.npz"), robots.swinging(400, seed=3)
    new = dknd_ros.fit([robots.swinging(600)[:2]], 0.05, angles=[2], warm_start=old)
    assert new.arrays["outer"].shape == old.arrays["outer"].shape
    assert robots.relative_error(new, unseen) < robots.relative_error(old, unseen)


@pytest.mark.parametrize(
    ("array", "cause"), [(np.zeros((19, 2)), "not positive"), (np.ones((18, 2)), "wrong shape")]
)
def test_unusable_usual_misses_are_refused(tmp_path, array, cause):
    change = {"usual_miss.npy": npy(array)}
    path = rewritten(FIXTURES / "multistep_v3.npz", tmp_path / "m", lambda m: m.update(change))
    with pytest.raises(ValueError, match=f"usual_miss .*{cause}"):
        dknd_ros.load(path)


@pytest.mark.parametrize("count", [-1, 0.5, 99])
def test_more_kinks_than_products_are_refused(boat_model, count):
    with pytest.raises(ValueError, match="kinks is no count"):
        dataclasses.replace(boat_model, arrays={**boat_model.arrays, "kinks": [count]})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (header(format=5), "format version is 5"),
        (header(format=3), "not those of format 3"),
        (header(dt=-1), "dt is not positive"),
        (header(angles=[9]), "angles"),
        (header(method="magic"), "unknown method"),
        (header(states=7), "malformed"),
        (header(surprise=1), "malformed"),
        (lambda members: members.pop("gain.npy"), "missing or unknown arrays.*gain"),
        (lambda members: members.update({"B.npy": npy(np.zeros((2, 2)))}), "wrong shape"),
        (lambda members: members.update({"radius.npy": npy([np.nan])}), "radius .* not finite"),
        (lambda members: members.update({"A.npy": npy(np.array([print]))}), "not float64"),
        (lambda members: members.update({"A.npy": bytes(50_000_000)}), "too large"),
    ],
)
def test_a_malformed_file_is_refused_by_name(tmp_path, change, cause):
    path = rewritten(FIXTURES / "multistep_v1.npz", tmp_path / "bad.npz", change)
    with pytest.raises(ValueError, match=f"bad.npz is not a usable model: .*{cause}"):
        dknd_ros.load(path)


def test_random_damage_is_refused_or_harmless(tmp_path):
    good = (FIXTURES / "multistep_v1.npz").read_bytes()
    question = json.loads((FIXTURES / "predictions_v1.json").read_text())["question"]
    expected = dknd_ros.load(FIXTURES / "multistep_v1.npz").predict(*question)
    random, refused = np.random.default_rng(0), 0
    for trial in range(200):
        content = bytearray(good[: random.integers(len(good))] if trial % 4 == 0 else good)
        content[random.integers(len(content))] ^= 1 << int(random.integers(8))
        (tmp_path / "model").write_bytes(content)
        try:
            model = dknd_ros.load(tmp_path / "model")
        except ValueError:
            refused += 1
        else:
            np.testing.assert_array_equal(model.predict(*question), expected)
    assert refused > 150


def test_no_array_of_another_shape_gets_through_to_a_crash(tmp_path):
    model = dknd_ros.load(FIXTURES / "multistep_v1.npz")
    for name, array in model.arrays.items():
        for wrong in (array[1:], array[..., 1:], array[None], array.ravel()[:0]):
            change = {f"{name}.npy": npy(wrong)}
            path = rewritten(
                FIXTURES / "multistep_v1.npz", tmp_path / "m", lambda m, c=change: m.update(c)
            )
            try:
                loaded = dknd_ros.load(path)
            except ValueError:
                continue
            assert np.isfinite(loaded.novelty(np.zeros((1, 4)), [], np.zeros((3, 1)))), name
