"""A model with a pose, through the recorder and the predictor."""

import numpy as np
from geometry_msgs.msg import Vector3Stamped

from dknd_ros.model.scaling import wrap
from dknd_ros.nodes.messages import from_stamp
from dknd_ros.sim.vessels import Catamaran
from dknd_ros.sim.weather import Weather

import robots
from ros import COMMANDS, LiveBoat


def test_live_pose_errors_fall_inside_the_bounds_and_the_drift_is_published(
    system, outdoor_model, tmp_path
):
    outdoor_model.save(tmp_path / "model.npz")
    system.start("recorder", odometry="odom", commands=COMMANDS, dt=0.2)
    system.start("predictor", model_path=tmp_path / "model.npz")
    boat, plans = LiveBoat(system, dt=0.2), robots.outdoors(1000, seed=3)[1]
    boat.policy = lambda: np.zeros(2)
    boat.fresh_reply()
    # The day starts now, so that it is the same however long the nodes took to come up.
    boat.plant, boat.policy = Catamaran(3, Weather.outdoors(3)), iter(plans).__next__
    seen, replies = [], {}

    def reply_from_the_newest_sample():
        reply = system.predict(plans[len(seen) - 1 :][:30])
        return from_stamp(reply.stamp) > boat.time - 0.1e9 and reply

    for k in range(1000):
        seen.append(boat.plant.measure()[:6])
        boat.step(seen[-1])
        if k in range(320, 970, 8):
            replies[k] = system.until(reply_from_the_newest_sample)
    inside = []
    for k, reply in replies.items():
        errors = wrap(np.reshape(reply.states, (30, 6)) - seen[k + 1 : k + 31])
        inside.append((abs(errors) <= np.reshape(reply.error_bounds, (30, 6)))[:, 3:])
    assert 0.85 <= np.mean(inside) <= 0.95

    drifts = system.collect(Vector3Stamped, "dknd/drift")
    boat.policy = lambda: plans[-1]
    drift, weather = boat.until(lambda: drifts)[0].vector, Weather.outdoors(3)
    assert abs(complex(drift.x, drift.y) - weather.current - 0.033 * weather.mean_wind) < 0.12
