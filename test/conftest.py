import fcntl
import os
from importlib.util import find_spec
from pathlib import Path

import pytest

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

collect_ignore = [] if find_spec("rclpy") else ["nodes"]


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that neither worker is left with one at the end."""
    items.sort(
        key=lambda item: (item.path.name != "test_demo.py", item.path.parent.name != "nodes")
    )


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


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """Fits a named model once for all the workers of a run."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder

    def model(name, robot, steps, late=0, **options):
        if "method" in options:
            pytest.importorskip("torch")
        import dknd_ros

        import robots

        with open(folder / f"{name}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / name).exists():
                run = getattr(robots, robot)(steps)
                run = robots.late(run, late) if late else run
                dknd_ros.fit([run[:2]], **options).save(folder / name)
        return dknd_ros.load(folder / name)

    return model


@pytest.fixture(scope="session")
def boat_model(fitted):
    return fitted("boat", "boat", 1500, dt=0.1)


@pytest.fixture(scope="session")
def late_model(fitted):
    return fitted("late", "boat", 1500, late=4, dt=0.1)


@pytest.fixture(scope="session")
def pole_model(fitted):
    return fitted("pole", "swinging", 600, dt=0.05, angles=[2])


@pytest.fixture(scope="session")
def linear_model(fitted):
    return fitted("linear", "swinging", 600, dt=0.05, angles=[2], time_budget=0)


@pytest.fixture(scope="session")
def paper_model(fitted):
    return fitted("paper", "swinging", 300, dt=0.05, angles=[2], method="dknd", time_budget=0)


@pytest.fixture(scope="session")
def outdoor_model(fitted):
    return fitted("outdoors", "outdoors", 1500, dt=0.2, pose=[3, 4, 5], twist=[0, 1, 2])


@pytest.fixture(scope="session")
def wheeled_model(fitted):
    return fitted("wheels", "wheels", 700, dt=0.1, pose=[3, 4, 5], twist=[0, 1, 2])


@pytest.fixture(scope="session")
def car_model(fitted):
    return fitted("car", "car", 700, dt=0.2, pose=[3, 4, 5], twist=[0, 1, 2])


@pytest.fixture(params=["boat_model", "late_model", "pole_model", "linear_model", "paper_model"])
def any_model(request):
    """Each kind of model, with a run of its robot that it has not seen."""
    import robots

    robot = robots.boat if request.param in ("boat_model", "late_model") else robots.swinging
    late = 4 if request.param == "late_model" else 0
    return request.getfixturevalue(request.param), robots.late(robot(200, seed=5), late)
