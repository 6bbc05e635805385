"""The learner ashore and the rest on the robot: two network namespaces and a bad link."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ros import BOAT, node_command

PARTITION = 30  # s; longer than DDS keeps a silent peer


def shell(*words, **options):
    subprocess.run(" ".join(words).split(), check=True, capture_output=True, text=True, **options)


@pytest.fixture
def hosts():
    """The names of two namespaces, joined by a link and to nothing else."""
    if os.geteuid() or not shutil.which("ip") or not shutil.which("nft"):
        pytest.skip("needs root, iproute2 and nftables")
    names = [f"dknd{os.getpid()}{side}" for side in ("robot", "shore")]
    try:
        shell("ip netns add", names[0])
    except subprocess.CalledProcessError as error:
        pytest.skip(f"cannot make a network namespace: {error.stderr}")
    try:
        shell("ip netns add", names[1])
        shell(f"ip -n {names[0]} link add radio type veth peer name radio netns {names[1]}")
        for number, name in enumerate(names, 1):
            shell(f"ip -n {name} address add 192.0.2.{number}/24 dev radio")
            for device in ("lo", "radio"):
                shell(f"ip -n {name} link set {device} up")
            shell(f"ip -n {name} route add 224.0.0.0/4 dev radio")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def lose(hosts, percent):
    """Drop this share of the frames, before reassembly, in each direction."""
    rule = f"numgen random mod 100 < {percent} drop" if percent < 100 else "drop"
    hook = "type filter hook prerouting priority -450"
    rules = f'flush ruleset\ntable ip air {{ chain c {{ {hook}; iifname "radio" {rule}; }}; }}'
    for name in hosts:
        shell(f"ip netns exec {name} nft -f -", input=rules)


def test_predictions_go_on_and_the_learner_catches_up(hosts, system):
    # UDP alone, as shared memory would bypass the link; and datagrams that need no fragmenting.
    system.environment |= {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4?max_msg_size=1400",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    robot, shore = (["ip", "netns", "exec", name] for name in hosts)
    lose(hosts, 20)
    driver = [sys.executable, str(Path(__file__).with_name("robot_side.py")), str(system.folder)]
    system.run("driver", robot + driver)
    system.run("recorder", robot + node_command("recorder", use_sim_time=True, **BOAT))
    system.run("predictor", robot + node_command("predictor", use_sim_time=True, max_sample_age=3))
    system.run("learner", shore + node_command("learner", use_sim_time=True, time_budget=3))

    def when(condition):
        def check():
            path = system.folder / "report.json"
            report = json.loads(path.read_text()) if path.exists() else {}
            return "received" in report and condition(report) and report

        return system.until(check, patience=120)

    before = when(lambda report: report["version"])
    lose(hosts, 100)
    end = time.monotonic() + PARTITION
    cut_off = when(
        lambda report: time.monotonic() > end and report["recorded"] > report["reached"] + 300
    )
    assert cut_off["calls"] > before["calls"] + 200
    lose(hosts, 20)
    after = when(lambda r: r["reached"] > cut_off["recorded"] and r["version"] > cut_off["version"])
    assert after["received"] == after["reached"]
    assert after["failures"] == 0
