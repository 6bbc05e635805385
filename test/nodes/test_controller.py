import signal

import numpy as np
from std_msgs.msg import Bool, Float64, Float64MultiArray

from dknd_ros.nodes.base import LATCHED

from ros import BOAT, LiveBoat

LIMITS = {"command_min": [-0.5], "command_max": [0.8], "command_neutral": [0.05, 0.05]}
WEIGHTS = {"state_weights": [1, 0, 2], "change_weights": [1]}


def test_the_mpc_drives_when_it_can_and_the_fallback_or_neutral_otherwise(
    system, boat_model, tmp_path
):
    boat = LiveBoat(system, pace=0.03)
    sent = [system.collect(Float64, name) for name in ("port", "starboard")]
    active = system.collect(Bool, "dknd/mpc_active", LATCHED)
    reference = system.publisher(Float64MultiArray, "dknd/reference", 1)
    fallback = system.publisher(Float64MultiArray, "dknd/fallback", 1)
    boat.thrusters, standby = [], []

    def policy():
        reference.publish(Float64MultiArray(data=[1.0, 0.0, 0.2]))
        if standby:
            fallback.publish(Float64MultiArray(data=standby))
        return np.array([messages[-1].data if messages else 0.0 for messages in sent])

    def sends(command):
        boat.until(lambda: np.allclose(policy(), command))

    boat.policy = policy
    system.start("recorder", **BOAT)
    system.start("controller", **BOAT, **LIMITS, **WEIGHTS)
    sends([0.05, 0.05])
    standby[:] = [0.3, 9.0]
    sends([0.3, 0.8])
    standby[:] = [np.nan, 0.0]
    sends([0.05, 0.05])

    standby[:] = [-0.1, -0.1]
    boat_model.save(tmp_path / "model.npz")
    predictor = system.start("predictor", model_path=tmp_path / "model.npz")
    boat.until(lambda: np.abs(boat.plant.state[[0, 2]] - [1.0, 0.2]).max() < 0.03)
    assert any(message.data for message in active)

    predictor.send_signal(signal.SIGSTOP)
    sends([-0.1, -0.1])
    boat.until(lambda: not active[-1].data)
    predictor.send_signal(signal.SIGCONT)
    boat.until(lambda: active[-1].data)

    assert system.kill("controller", signal.SIGINT) == 0
    sends([0.05, 0.05])
    assert all(-0.5 <= message.data <= 0.8 for messages in sent for message in messages)
