"""Release 0.3.0, taken from git and run in a process of its own."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import dknd_ros

COMMIT = "1fcd49c"


def run(code, **given):
    """The `result` that this code sets. It has `dknd_ros`, and the given names."""
    program = "import pickle, sys, dknd_ros\nglobals().update(pickle.load(sys.stdin.buffer))\n"
    program += f"{code}\npickle.dump(result, sys.stdout.buffer)"
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", COMMIT, "dknd_ros"], cwd=Path(__file__).parents[1]
        )
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        output = subprocess.check_output(
            [sys.executable, "-c", program],
            input=pickle.dumps(given),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": folder, "OMP_NUM_THREADS": "1"},
        )
    return pickle.loads(output)


def fit(episodes, dt, **options):
    """Its model, which this release loads and predicts from as it did."""
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/model.npz"
        code = "result = dknd_ros.fit(episodes, dt, **options).save(path)"
        run(code, episodes=episodes, dt=dt, options=options, path=path)
        return dknd_ros.load(path)
