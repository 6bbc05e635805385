"""Starting, refusing to start, and stopping."""

import os
import pty
import signal
import subprocess
from pathlib import Path

import pytest
from rcl_interfaces.srv import DescribeParameters

from dknd_ros.cli.config import shipped_config
from dknd_ros.data.buffer_file import read_buffer
from dknd_ros.parameters import NODES

from ros import BOAT, LiveBoat, alive, children, node_command


@pytest.mark.parametrize(
    ("node", "parameters", "sentence"),
    [
        ("recorder", BOAT | {"states": []}, "parameter 'states' is required"),
        ("recorder", {}, "No config has reached this node"),
        ("recorder", BOAT | {"dt": -1}, "parameter 'dt' is -1; expected number, 0.0001 to 3600"),
        ("recorder", BOAT | {"angles": ["odom:yaw"]}, "'angles' lists 'odom:yaw', which is not"),
        ("recorder", BOAT | {"commands": ["thrust"]}, "'thrust'"),
        (
            "learner",
            {"refit_peroid": 3},
            "no parameter 'refit_peroid'; the nearest are refit_period",
        ),
        ("learner", {"method": "magic"}, "parameter 'method' is 'magic'"),
        ("learner", {"device": "cuda:63"}, "parameter 'device'"),
        ("predictor", {"model_path": "/"}, "parameter 'model_path' must name a file"),
    ],
)
def test_a_wrong_parameter_stops_a_node_with_one_sentence(system, node, parameters, sentence):
    assert system.start(node, **parameters).wait(120) == 1
    assert sentence in system.log(node) and system.log(node).count("\n") == 1


def test_every_node_describes_its_parameters_and_leaves_cleanly_on_ctrl_c(system):
    for name in NODES:
        system.start(name, config=shipped_config("boat"), refit_period=10, angles=[])
    for name, parameters in NODES.items():
        request = DescribeParameters.Request(names=list(parameters))
        reply = system.call(DescribeParameters, f"{name}/describe_parameters", request)
        assert [d.description for d in reply.descriptors] == [
            p.description for p in parameters.values()
        ]
    (worker,) = children(system.processes["learner"].pid)
    for name in NODES:
        assert system.kill(name, signal.SIGINT) == 0
        assert "Traceback" not in system.log(name)
    assert not alive(worker)


@pytest.mark.parametrize("name", ["SIGHUP", "SIGQUIT", "SIGUSR2"])
def test_any_ending_signal_closes_a_node_even_when_its_terminal_is_gone(system, tmp_path, name):
    terminal, line = pty.openpty()
    path = tmp_path / "buffer.csv"
    command = node_command("recorder", use_sim_time=True, buffer_path=path, **BOAT)
    (tmp_path / "recorder.log").touch()
    system.processes["recorder"] = subprocess.Popen(
        command,
        env=system.environment,
        stdout=line,
        stderr=line,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    os.close(terminal), os.close(line)
    LiveBoat(system).steps(5)
    assert system.kill("recorder", getattr(signal, name)) == 0
    assert len(read_buffer(path)[1]) >= 5


@pytest.mark.parametrize("library", ["_rclpy_pybind11", "_multiarray_umath"])
def test_ctrl_c_during_start_up_prints_no_traceback(system, library):
    process = system.start("learner")
    system.until(lambda: library in Path(f"/proc/{process.pid}/maps").read_text())
    assert system.kill("learner", signal.SIGINT) == 0
    assert system.log("learner") == ""
