"""The three nodes together, when things go wrong."""

import os
import resource
import signal

import numpy as np
import pytest

import dknd_ros
from dknd_ros.data.buffer_file import read_buffer

from ros import BOAT, LiveBoat, alive, children


class PatientBoat(LiveBoat):
    """Slows down during a fit, whose low priority would leave it nothing of a busy machine."""

    def step(self):
        usual = self.pace
        self.pace = 0.3 if self.statuses and self.statuses[-1].fitting else usual
        super().step()
        self.pace = usual


@pytest.fixture
def boat(system):
    """A boat whose first model is being served."""
    system.start("recorder", **BOAT)
    system.start("learner", refit_period=5.0, time_budget=2.0)
    system.start("predictor")
    live = PatientBoat(system, pace=0.02)
    live.fresh_reply()
    return live


def next_model(boat):
    """Drive until a newer model is served; return its version."""
    version = boat.fresh_reply().model_version
    boat.until(lambda: boat.version > version)
    return boat.until(lambda: (found := boat.fresh_reply().model_version) > version and found)


def test_any_node_can_be_killed_and_restarted(system, boat):
    first = boat.fresh_reply().model_version
    (worker,) = children(system.processes["learner"].pid)
    system.kill("learner")
    boat.until(lambda: not alive(worker))
    assert boat.fresh_reply().model_version >= first

    system.kill("predictor")
    system.restart("predictor")
    assert boat.fresh_reply().model_version >= first

    system.kill("recorder")
    boat.until(lambda: "stale" in system.predict([0, 0]).message)
    # Even with its own file gone, the learner carries on from the predictor's model.
    next(system.folder.rglob("learner.npz")).unlink()
    system.restart("learner")
    system.restart("recorder")
    next_model(boat)
    versions = [model.version for model in boat.models]
    assert versions == sorted(versions) and versions[-1] > first


def test_a_fit_that_crashes_or_hangs_costs_only_itself(system, boat):
    learner = system.processes["learner"].pid
    for number, cause in ((signal.SIGSTOP, "it hung"), (signal.SIGKILL, "its process ended")):
        (worker,) = boat.until(lambda: [pid for pid in children(learner) if alive(pid)])
        os.kill(worker, signal.SIGSTOP)
        assert system.trigger("refit").success
        system.health.pop("learner", None)
        boat.until(lambda: system.health["learner"].get("fitting"))
        os.kill(worker, number)
        system.until(lambda cause=cause: cause in system.log("learner"))
        assert boat.fresh_reply().success
    next_model(boat)


def test_a_full_disk_gives_a_warning_and_learning_goes_on(system, boat):
    for process in system.processes.values():
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1000, 1000))
    stored = next(system.folder.rglob("learner.npz")).read_bytes()
    next_model(boat)
    for name in ("learner", "predictor"):
        system.says(name, "cannot save", boat.step)
    assert not system.trigger("save_buffer").success
    assert next(system.folder.rglob("learner.npz")).read_bytes() == stored


def test_the_services_steer_the_learner(system, boat):
    second = next_model(boat)
    assert system.trigger("pause").success
    boat.until(lambda: boat.statuses[-1].paused and boat.statuses[-1].model_version == boat.version)
    previous, paused = boat.models[-2], boat.version
    assert paused >= second and system.trigger("roll_back").success
    boat.until(lambda: boat.version > paused)
    assert boat.models[-1].a == previous.a

    assert system.trigger("forget").success
    boat.steps(30)
    system.says("learner", "paused", boat.step)
    assert system.health["learner"]["buffer fill"].startswith("0 of")
    assert system.trigger("resume").success
    boat.until(lambda: not system.health["learner"]["buffer fill"].startswith("0 of"))


def test_a_change_degrades_the_replies_until_a_model_is_adapted(system, boat_model, tmp_path):
    boat_model.save(tmp_path / "start.npz")
    system.start("recorder", **BOAT)
    system.start(
        "learner", model_path=tmp_path / "start.npz", refit_period=1000.0, time_budget=600.0
    )
    system.start("predictor")
    boat = PatientBoat(system)
    boat.fresh_reply()
    assert system.trigger("pause").success
    boat.steps(200)
    assert not boat.fresh_reply().degraded
    boat.plant.break_down()
    outdated = boat.until(lambda: (reply := boat.fresh_reply()).degraded and reply.model_version)
    assert "the robot has changed" in system.log("learner")
    system.until(lambda: dknd_ros.load(next(system.folder.rglob("predictor.npz"))).outdated)
    for name in ("learner", "predictor"):
        system.kill(name)
    system.restart("predictor")
    assert boat.fresh_reply().degraded
    system.restart("learner")
    system.says("learner", "replies are degraded", boat.step)
    boat.steps(100)
    assert boat.statuses[-1].paused and boat.version == outdated
    assert system.trigger("resume").success
    boat.until(
        lambda: not (reply := boat.fresh_reply()).degraded and reply.model_version > outdated
    )


def test_an_earlier_self_and_its_data_come_back_after_a_restart(system, boat_model, tmp_path):
    boat_model.save(tmp_path / "start.npz")
    system.start("recorder", **BOAT)
    system.start("learner", model_path=tmp_path / "start.npz", refit_period=1000.0)
    boat = PatientBoat(system)
    boat.until(lambda: boat.version)
    boat.steps(300)
    known = len(boat.samples)
    boat.plant.break_down()
    boat.until(lambda: boat.version > 1 and list(tmp_path.glob("start.npz.memory/1.npz")))
    system.kill("learner")
    system.restart("learner")
    boat.plant.port_strength = 1.0
    boat.until(lambda: "again as it was for version 1" in system.log("learner"))
    boat.until(lambda: boat.models[-1].a == boat.models[0].a and not boat.statuses[-1].degraded)
    boat.until(lambda: system.health["learner"].get("state") == "trusted")
    (kept,) = tmp_path.glob("start.npz.memory/served.csv")
    assert {s.number for s in boat.samples[: known - 50]} <= {
        s.number for s in read_buffer(kept)[1]
    }


def test_two_robots_in_two_namespaces_never_see_each_others_data(system):
    for namespace in "ab":
        system.start("recorder", namespace, **BOAT)
        system.start("learner", namespace, time_budget=0.1)
    slow, fast = LiveBoat(system, "a"), LiveBoat(system, "b", pace=0)
    fast.plant.measure = lambda: fast.plant.state + [100, 0, 0, 0, 0, 0, 0, 0]

    def both():
        slow.step()
        fast.step()

    system.until(lambda: slow.models and fast.models, both)
    for boat, surge in ((slow, 0), (fast, 100)):
        assert np.abs([sample.state[0] - surge for sample in boat.samples]).max() < 5
        (mean,) = [weight.data for weight in boat.models[-1].weights if weight.name == "state_mean"]
        assert abs(mean[0] - surge) < 5
    assert {path.parent.name for path in system.folder.rglob("learner.npz")} == {"a", "b"}
