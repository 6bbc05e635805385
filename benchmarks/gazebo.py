"""The field day on a boat in Gazebo, in lock step and with the same defaults.

micromamba create -p DIR -c conda-forge gz-sim8 gz-sim8-python gz-math7-python python=3.11
python -m benchmarks.gazebo DIR

Gazebo's discovery multicasts, so it runs in a network namespace of its own: this needs `unshare`
and `ip`.
"""

import os
import subprocess
from pathlib import Path

import numpy as np

from benchmarks import afloat, common
from dknd_ros.sim.vessels import Vessel

THRUST, ASTERN, LAG = 30.0, 0.7, 0.3  # N, its share in reverse, and s


class GazeboBoat(Vessel):
    """Gazebo moves the hull. The thrusters' lag and the sensors' noise are added here."""

    def __init__(self, server, seed):
        super().__init__(seed)
        self.server = server

    def advanced(self, state, command, dt):
        speeds = command + (state[6:] - command) * np.exp(-dt / LAG)
        forces = THRUST * np.where(speeds > 0, 1, ASTERN) * speeds * [self.strength, 1]
        print(*forces, file=self.server.stdin, flush=True)
        for line in self.server.stdout:
            if line.startswith("state "):
                return np.r_[np.array(line.split()[1:], float), speeds]
        raise OSError("Gazebo stopped")


def main():
    parser = common.parser(__doc__)
    parser.add_argument("prefix", help="the conda environment that holds Gazebo")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    common.one_thread()
    common.hardware()
    command = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    command += ["micromamba", "run", "-p", args.prefix, "python"]
    command.append(str(Path(__file__).with_name("gazebo_boat.py")))
    environment = os.environ | {"GZ_IP": "127.0.0.1", "PYTHONPATH": "", "PYTHONSAFEPATH": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, **pipes) as server:
        boat, ours = GazeboBoat(server, args.seed), afloat.Ours(args.seed)
        (states, commands), farthest = afloat.explore(boat, ours)
        errors = afloat.sail(boat, ours, commands[-1], afloat.MISSION[: 1 if args.quick else None])
    explored = {"explored for [s]": len(states) * afloat.DT, "farthest": float(farthest)}
    common.table([*explored, *errors], [[*explored.values(), *errors.values()]])
    common.verdict(f"explores inside 25 m: {farthest:.1f}", farthest < 25)
    common.verdict(f"holds station within 0.3 m: {errors['station']:.2f}", errors["station"] < 0.3)


if __name__ == "__main__":
    main()
