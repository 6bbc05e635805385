"""The exported C compiles without a warning, and predicts as the model does."""

import ctypes
import dataclasses
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dknd_ros
from dknd_ros.cli.main import main

import robots

pytest.importorskip("casadi")
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
SHORT = [1, 2, 3, 4, 5, 6, 9, 10, 11, 13, 19, 20]


def export(model, folder, *flags, name="model"):
    model.save(folder / f"{name}.npz")
    assert main(["export", str(folder / f"{name}.npz"), "-o", str(folder / "c"), *flags]) == 0
    return folder / "c"


class Compiled:
    def __init__(self, model, folder, *flags):
        source = export(model, folder, *flags)
        (source / "size.c").write_text(
            '#include "dknd_model.h"\nint size = DKND_MODEL_SIZE, work = sizeof(dknd_model_work);\n'
        )
        files = ["dknd_model.c", "size.c", "-lm", "-o", "model.so"]
        subprocess.run(
            ["cc", "-std=c99", *STRICT, "-shared", "-fPIC", *files], cwd=source, check=True
        )
        self._library, self._states = ctypes.CDLL(str(source / "model.so")), len(model.states)
        self.size, work = (ctypes.c_int.in_dll(self._library, n).value for n in ("size", "work"))
        self._work = np.full(work // 8, np.nan)

    def _call(self, name, *values):
        values = [v if isinstance(v, int) else np.ascontiguousarray(v).ctypes for v in values]
        return getattr(self._library, f"dknd_model_{name}")(*values, self._work.ctypes)

    def start(self, past, between):
        s = np.zeros(self.size)
        return None if self._call("start", past, between, len(past), s) else s

    def follow(self, s, plan):
        states = np.zeros((len(plan), self._states))
        self._call("predict", s, plan, len(plan), states)
        return states

    def predict(self, past, between, plan):
        return self.follow(self.start(past, between), plan)


def agree(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def check(model, run, folder, history=None):
    compiled = Compiled(model, folder, *["--history", str(history)] * bool(history))
    history = history or model.history
    for length in (*SHORT, 21, 29, 30, 39, 40, 47, max(history - 1, 1), history + 30):
        question, used = (
            robots.window(run, len(run[0]) - 30, k) for k in (length, min(length, history))
        )
        agree(compiled.predict(*question), model.predict(*used))
    # Its s is that of `to_casadi`, so either one's start serves the other.
    s = model.to_casadi().initial(*question[:2])
    agree(compiled.follow(s, question[2]), model.predict(*question))
    return compiled


def test_a_model_without_a_pose(any_model, tmp_path):
    model, run = any_model
    y, u = (np.vstack([part] * 4) for part in run[:2])  # with jolts, which upset the mix
    y[[-36, -44, -45, -100]] += 9 * y.std(0)  # and spikes
    compiled = check(model, (y + 4 * np.pi * np.isin(range(y.shape[1]), model.angles), u), tmp_path)
    assert compiled.start(y[:0], u[:0]) is None
    assert compiled.start(np.r_[y[:4], y[:1] * np.nan], u[:4]) is None


@pytest.fixture(scope="module")
def day():
    """Another day than the model's, with a jump of the pose and a spike near its end."""
    y, u = robots.outdoors(400, seed=3)
    y[:367, 3:] += [5, -3, 0.7]
    y[362, :3] += 20
    return y, u


def test_a_model_with_a_pose_finds_the_weather(outdoor_model, day, tmp_path):
    check(outdoor_model, day, tmp_path)


def test_a_model_on_wheels_finds_none(wheeled_model, tmp_path):
    check(wheeled_model, robots.wheels(700, 1), tmp_path, history=60)


@pytest.mark.parametrize(("method", "twist"), [("dknd_multistep", []), ("dknd", [3, 4, 5])])
def test_a_pose_among_other_states_and_a_shorter_history(day, tmp_path, method, twist):

    def arranged(y, u):
        rolling = np.cumsum(u[:, 0]) / 10
        return np.c_[y[:, [5, 3, 4, 0, 1, 2][: 3 + len(twist)]], rolling], np.c_[u, u[::-1, 0]]

    options = {"pose": [1, 2, 0], "twist": twist, "method": method, "time_budget": 0}
    model = dknd_ros.fit([arranged(*robots.outdoors(400))], 0.2, [3 + len(twist)], **options)
    check(model, arranged(*day), tmp_path, history=60)


def test_the_example_runs_beside_another_model_and_from_cpp(linear_model, tmp_path):
    names = ("/a*/b", "/*c", "??/", "\u03c8\n")
    folder = export(
        dknd_ros.load(Path(__file__).parents[1] / "fixtures/multistep_v3.npz"), tmp_path
    )
    export(
        dataclasses.replace(linear_model, states=names), tmp_path, "--history=20", name="2 carts"
    )
    sources = ["dknd_model.c", "dknd_2_carts.c", "-lm"]
    subprocess.run(
        ["cc", "-std=c99", *STRICT, "-O2", "example.c", *sources], cwd=folder, check=True
    )
    printed = np.loadtxt(subprocess.check_output(folder / "a.out").splitlines())
    assert printed.shape == (10, 4) and np.isfinite(printed).all() and np.ptp(printed[:, 0]) > 0
    if shutil.which("c++"):
        subprocess.run(["cc", "-xc++", "example.c", "-xc", *sources], cwd=folder, check=True)


def test_what_cannot_be_exported_says_why(linear_model, tmp_path, capsys, monkeypatch):
    linear_model.save(path := tmp_path / "model.npz")
    assert main(["export", str(path), "-o", str(tmp_path / "c"), "--history", "5"]) == 1
    assert "20 or more" in capsys.readouterr().err and not (tmp_path / "c").exists()
    assert main(["export", str(path), "-o", str(path)]) == 1
    assert "is a file" in capsys.readouterr().err and dknd_ros.load(path)
    for name in ("dknd_ros.cli.export", "dknd_ros.model.symbolic", "dknd_ros.model.symbolic.code"):
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "casadi", None)
    assert main(["export", str(path), "-o", str(tmp_path / "c")]) == 1
    assert "pip install casadi" in capsys.readouterr().err


def test_exporting_again_replaces_the_example_unless_the_user_has_changed_it(boat_model, tmp_path):
    example = export(boat_model, tmp_path) / "example.c"
    export(boat_model, tmp_path, name="other")
    assert "dknd_other_start" in (text := example.read_text())
    example.write_text(changed := text.replace("HORIZON = 10", "HORIZON = 30"))
    export(boat_model, tmp_path)
    assert example.read_text() == changed
