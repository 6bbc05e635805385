"""Large batches, which take single precision and the compiled kernel."""

import subprocess
import sys

import numpy as np
import pytest

import robots

RUNS = {
    "pole_model": robots.swinging,
    "late_model": robots.boat,
    "linear_model": robots.swinging,
    "outdoor_model": robots.outdoors,
}


def question(name):
    y, u = RUNS[name](400, seed=5)[:2]
    return y[:150], u[:149], u[np.arange(301)[:, None] + np.arange(20)]


@pytest.mark.parametrize("name", RUNS)
def test_a_large_batch_gives_what_small_ones_give(name, request):
    model, (past, between, plans) = request.getfixturevalue(name), question(name)
    for method in (model.predict, model.plan_bounds, model.novelty):
        small = np.concatenate([method(past, between, some) for some in np.split(plans, 7)])
        np.testing.assert_allclose(method(past, between, plans), small, rtol=1e-3, atol=1e-3)


def test_numpy_stands_in_for_the_kernel(outdoor_model, tmp_path):
    pytest.importorskip("numba")
    outdoor_model.save(tmp_path / "model")
    np.savez(tmp_path / "question", *question("outdoor_model"))
    code = "import sys; sys.modules['numba'] = None; import dknd_ros, numpy as np\n"
    code += "np.save('answer', dknd_ros.load('model').predict(*np.load('question.npz').values()))"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    compiled = outdoor_model.predict(*question("outdoor_model"))
    assert "dknd_ros.model.kernel" in sys.modules
    np.testing.assert_allclose(compiled, np.load(tmp_path / "answer.npy"), atol=1e-4)


def test_a_past_that_is_changed_in_place_is_read_again(boat_model):
    past, between, plan = robots.window(robots.boat(100))
    first = boat_model.predict(past, between, plan)
    past += 0.1
    assert abs(boat_model.predict(past, between, plan) - first).max() > 0.01
