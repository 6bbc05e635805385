import signal

import numpy as np
from afloat import Afloat
from std_msgs.msg import Float64, Float64MultiArray

from dknd_ros.sim.boat import Boat

import ros

BOAT = ros.BOAT | {"commands": ["thrusters/port:data", "thrusters/starboard:data"]}
LIMITS = {"command_min": [-0.5], "command_max": [0.8], "command_neutral": [0.05, 0.05]}
WEIGHTS = {"state_weights": [1, 0, 2], "change_weights": [1]}


def test_the_mpc_drives_when_it_can_and_the_fallback_or_neutral_otherwise(
    system, boat_model, tmp_path
):
    boat, standby = Afloat(system, Boat(), dt=0.1), []
    sent = [system.collect(Float64, f"thrusters/{side}") for side in ("port", "starboard")]
    reference = system.publisher(Float64MultiArray, "dknd/reference", 1)
    fallback = system.publisher(Float64MultiArray, "dknd/fallback", 1)

    def guide():
        reference.publish(Float64MultiArray(data=[1.0, 0.0, 0.2]))
        if standby:
            fallback.publish(Float64MultiArray(data=standby))

    def sends(command):
        boat.until(lambda: np.allclose(boat.command, command))

    boat.each_step = guide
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
    assert boat.driven

    boat.each_step = lambda: reference.publish(Float64MultiArray(data=[1.0, 0.0]))
    boat.says("a reference is rows of 3")
    boat.each_step = guide
    boat.says("the MPC drives")
    assert system.health["controller"]["state weights"] == "1, 0, 2"

    predictor.send_signal(signal.SIGSTOP)
    everyone, boat.waits_for = boat.waits_for, ["controller"]
    sends([-0.1, -0.1])
    boat.until(lambda: not boat.driven)
    predictor.send_signal(signal.SIGCONT)
    boat.waits_for = everyone
    boat.until(lambda: boat.driven)

    assert system.kill("controller", signal.SIGINT) == 0
    sends([0.05, 0.05])
    assert all(-0.5 <= message.data <= 0.8 for messages in sent for message in messages)
