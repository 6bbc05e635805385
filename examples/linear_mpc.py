"""A linear MPC from `dknd/model` alone. Prints commands, from -1 to 1, that lead to a target.

python linear_mpc.py TARGET...
"""

import sys
from collections import deque

import numpy as np
import rclpy
from dknd_interfaces.msg import Model, Sample
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.optimize import lsq_linear

from dknd_ros.nodes.messages import model_from_message

HORIZON, EFFORT = 20, 0.1
target = np.array(sys.argv[1:], float)
models, past = deque(maxlen=1), deque(maxlen=600)  # the longest `history`


def on_sample(sample):
    if past and (sample.episode, sample.number - 1) != (past[-1].episode, past[-1].number):
        past.clear()
    past.append(sample)
    if not models:
        return
    model, m = models[0], len(sample.command)
    z = model.lift([s.state for s in past], [s.command for s in past][1:])
    # The states along the horizon are free + forced @ plan.
    free, forced, effect = [], [], np.zeros((len(z), HORIZON * m))
    for k in range(HORIZON):
        z, effect = model.A @ z, model.A @ effect
        effect[:, k * m : (k + 1) * m] = model.B
        free.append(model.C @ z)
        forced.append(model.C @ effect)
    rows = np.vstack([*forced, EFFORT * np.eye(HORIZON * m)])
    wanted = np.r_[np.ravel(target - free), np.zeros(HORIZON * m)]
    print(*lsq_linear(rows, wanted, bounds=(-1, 1), method="bvls").x[:m], flush=True)


rclpy.init()
node = rclpy.create_node("linear_mpc")
latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
node.create_subscription(
    Model, "dknd/model", lambda m: models.append(model_from_message(m)), latched
)
node.create_subscription(Sample, "dknd/samples", on_sample, 10)
rclpy.spin(node)
