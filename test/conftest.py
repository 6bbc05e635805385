import os
from importlib.util import find_spec
from pathlib import Path

import pytest

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

collect_ignore = [] if find_spec("rclpy") else ["nodes"]


@pytest.fixture
def system(tmp_path):
    import ros

    with ros.System(tmp_path) as running:
        yield running


@pytest.fixture(scope="session")
def real_logs():
    if not Path(os.environ.get("DKND_DATA", "/nonexistent")).is_dir():
        pytest.skip("set DKND_DATA to the folder of real robot logs")
    return Path(os.environ["DKND_DATA"])


def _fit(robot, steps, late=0, **options):
    if options.get("time_budget") != 0 or "method" in options:
        pytest.importorskip("torch")
    import dknd_ros

    import robots

    return dknd_ros.fit([robots.late(getattr(robots, robot)(steps), late)[:2]], **options)


@pytest.fixture(scope="session")
def boat_model():
    return _fit("boat", 1500, dt=0.1)


@pytest.fixture(scope="session")
def late_model():
    return _fit("boat", 1500, late=4, dt=0.1)


@pytest.fixture(scope="session")
def pole_model():
    return _fit("swinging", 600, dt=0.05, angles=[2])


@pytest.fixture(scope="session")
def linear_model():
    return _fit("swinging", 600, dt=0.05, angles=[2], time_budget=0)


@pytest.fixture(scope="session")
def paper_model():
    return _fit("swinging", 300, dt=0.05, angles=[2], method="dknd", time_budget=0)


@pytest.fixture(scope="session")
def outdoor_model():
    pytest.importorskip("torch")
    import dknd_ros

    import robots

    return dknd_ros.fit([robots.outdoors(1500)], 0.2, pose=[3, 4, 5], twist=[0, 1, 2])


@pytest.fixture(params=["boat_model", "late_model", "pole_model", "linear_model", "paper_model"])
def any_model(request):
    """Each kind of model, with a run of its robot that it has not seen."""
    import robots

    robot = robots.boat if request.param in ("boat_model", "late_model") else robots.swinging
    late = 4 if request.param == "late_model" else 0
    return request.getfixturevalue(request.param), robots.late(robot(200, seed=5), late)
