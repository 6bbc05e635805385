"""Run inside the robot's network namespace: drives a boat, calls the service, and reports."""

import json
import os
import sys
from pathlib import Path

import numpy as np

from ros import LiveBoat, System

folder = Path(sys.argv[1])
with System(folder, int(os.environ["ROS_DOMAIN_ID"])) as system:
    boat, calls, failures, version = LiveBoat(system, pace=0.04), 0, 0, 0
    while True:
        boat.step()
        reply = system.predict(np.zeros((5, 2)))
        calls += bool(version)
        failures += bool(version) and not reply.success
        version = max(version, reply.model_version * reply.success)
        report = {"calls": calls, "failures": failures, "version": version}
        if boat.samples and boat.statuses:
            first, status = boat.samples[0].number, boat.statuses[-1]
            report["recorded"] = boat.samples[-1].number - first + 1
            report["reached"] = status.newest_sample - first + 1
            report["received"] = status.samples_received
        (folder / "next.json").write_text(json.dumps(report))
        (folder / "next.json").replace(folder / "report.json")
