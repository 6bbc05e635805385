"""The tests' harness of real nodes, on loopback, for the benchmarks that need ROS."""

import os
import sys
from pathlib import Path

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from ros import BOAT, LiveBoat, System, children  # noqa: E402

__all__ = ["BOAT", "LiveBoat", "System", "children"]
