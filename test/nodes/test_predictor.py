import dataclasses
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from dknd_interfaces import msg

import dknd_ros
from dknd_ros.nodes.base import LATCHED
from dknd_ros.nodes.messages import from_stamp, model_to_message

import robots
from ros import BOAT, LiveBoat

QUESTION = robots.window(robots.boat(100))
EXAMPLES = Path(__file__).parents[2] / "examples"


def ask(system, **fields):
    return system.predict(QUESTION[2], *QUESTION[:2], **fields)


def variant(model, version):
    """The model under another version, with other predictions."""
    arrays = {**model.arrays, "state_mean": model.arrays["state_mean"] + version / 100}
    return dataclasses.replace(model, version=version, arrays=arrays)


@pytest.fixture
def serving(system, boat_model, tmp_path):
    boat_model.save(tmp_path / "model.npz")
    system.start("predictor", model_path=tmp_path / "model.npz")
    return system


def test_it_serves_its_stored_model_before_any_other_node_is_up(serving, boat_model, tmp_path):
    plans = np.array([QUESTION[2], -QUESTION[2] / 2])
    reply = serving.predict(plans, *QUESTION[:2], rollouts=2, with_jacobian=True)
    assert reply.success and not reply.degraded
    for field, method in (("states", "predict"), ("jacobian", "jacobian"), ("novelty", "novelty")):
        expected = getattr(boat_model, method)(*QUESTION[:2], plans)
        np.testing.assert_allclose(getattr(reply, field), expected.ravel(), atol=1e-12)
    bounds = np.median(boat_model.plan_bounds(*QUESTION[:2], plans), 0)
    np.testing.assert_allclose(reply.error_bounds, bounds.ravel())
    assert "torch" not in Path(f"/proc/{serving.processes['predictor'].pid}/maps").read_text()
    assert "no samples" in serving.predict(QUESTION[2]).message
    assert "not 1 rollouts" in serving.predict([1, 2, 3]).message


def test_it_follows_the_samples_and_refuses_when_they_are_stale(serving, boat_model):
    serving.start("recorder", **BOAT)
    boat = LiveBoat(serving)
    checks = serving.collect(msg.Prediction, "dknd/prediction")
    boat.steps(40)
    reply = boat.fresh_reply()
    serving.until(lambda: any(s.stamp == reply.stamp for s in boat.samples))
    past = [s for s in boat.samples if from_stamp(s.stamp) <= from_stamp(reply.stamp)]
    past = [s for s in past if s.episode == past[-1].episode]
    expected = boat_model.predict(
        [s.state for s in past], [s.command for s in past[1:]], np.zeros((5, 2))
    )
    np.testing.assert_allclose(reply.states, expected.ravel(), atol=1e-12)
    boat.until(lambda: checks)
    assert np.abs(checks[-1].error).max() < 0.2

    client = serving.run("client", [sys.executable, str(EXAMPLES / "service_client.py")])
    boat.until(lambda: client.poll() is not None)
    assert client.returncode == 0 and "in 20 steps" in serving.log("client")

    serving.until(
        lambda: "stale" in serving.predict([0, 0]).message, lambda: boat.step(sensor=False)
    )
    assert ask(serving).success


def test_models_are_swapped_whole_and_bad_ones_leave_the_old_in_place(system, boat_model):
    system.start("predictor")
    assert "no model" in ask(system).message
    models = system.publisher(msg.Model, "dknd/model", LATCHED, subscribers=1)
    versions = {version: variant(boat_model, version) for version in range(1, 8)}
    for version, model in versions.items():
        models.publish(model_to_message(model))
        while (reply := ask(system)).model_version < version:
            assert reply.success or version == 1
        np.testing.assert_allclose(reply.states, model.predict(*QUESTION).ravel(), atol=1e-12)

    broken = model_to_message(variant(boat_model, 8))
    broken.a[0] = np.nan
    foreign = model_to_message(dataclasses.replace(boat_model, version=9, dt=0.2))
    for message, cause in ((broken, "A holds values that are not finite"), (foreign, "dt is 0.2")):
        models.publish(message)
        system.says("predictor", cause)
        assert ask(system).model_version == 7

    system.publisher(msg.LearnerStatus, "dknd/status", LATCHED).publish(
        msg.LearnerStatus(model_version=7, trusted_from=8)
    )
    system.until(lambda: ask(system).degraded)
    models.publish(model_to_message(variant(boat_model, 8)))
    system.until(lambda: not ask(system).degraded)

    system.kill("predictor", 2)
    system.node.destroy_publisher(models)
    system.restart("predictor")
    assert ask(system).model_version == 8


def test_the_linear_mpc_example_steers_from_the_message(system, boat_model):
    system.start("recorder", **BOAT)
    system.publisher(msg.Model, "dknd/model", LATCHED).publish(model_to_message(boat_model))
    boat = LiveBoat(system)
    example = system.run(
        "example", [sys.executable, str(EXAMPLES / "linear_mpc.py"), "1", "0", "0.4"]
    )

    def printed():
        lines = system.log("example").split("\n")[:-1]
        return np.array(lines[-1].split(), float) if lines else np.zeros(2)

    boat.policy, boat.pace = printed, 0.03
    boat.until(lambda: np.abs(boat.plant.state[[0, 2]] - [1, 0.4]).max() < 0.08)
    assert example.poll() is None


def test_files_that_are_damaged_or_for_another_robot_are_moved_aside(system, boat_model, tmp_path):
    (tmp_path / "learner.npz").write_bytes(b"PK half a file")
    (tmp_path / "learner.npz.refused1").write_bytes(b"an older one")
    dataclasses.replace(boat_model, dt=0.5).save(tmp_path / "predictor.npz")
    for name in ("learner", "predictor"):
        system.start(name, model_path=tmp_path / f"{name}.npz")
    system.start("recorder", **BOAT)
    system.until(lambda: "learner.npz is not a usable model" in system.log("learner"))
    system.until(lambda: "predictor.npz.refused1: its dt is 0.5 s" in system.log("predictor"))
    assert (tmp_path / "learner.npz.refused1").read_bytes() == b"an older one"
    assert (tmp_path / "learner.npz.refused2").read_bytes() == b"PK half a file"
    assert "no model" in ask(system).message


def test_unbuilt_interfaces_give_the_cure():
    code = "import sys; sys.modules['dknd_interfaces'] = None; import dknd_ros.nodes.predictor"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "colcon build" in result.stderr and result.stderr.count("\n") == 1


def test_a_model_that_arrives_after_the_doubt_in_it_is_stored_as_degraded(serving, boat_model):
    status = msg.LearnerStatus(model_version=4, trusted_from=5)
    serving.publisher(msg.LearnerStatus, "dknd/status", LATCHED).publish(status)
    serving.until(lambda: ask(serving).degraded)
    models = serving.publisher(msg.Model, "dknd/model", LATCHED)
    models.publish(model_to_message(variant(boat_model, 4)))
    serving.until(lambda: ask(serving).model_version == 4)
    serving.kill("predictor", 2)
    stored = dknd_ros.load(serving.folder / "model.npz")
    assert stored.version == 4 and stored.outdated
