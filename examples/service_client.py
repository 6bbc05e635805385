"""Ask `dknd/predict` where the robot goes if its commands are zero."""

import numpy as np
import rclpy
from dknd_interfaces.srv import Predict

HORIZON, COMMANDS = 20, 2

rclpy.init()
node = rclpy.create_node("predict_client")
client = node.create_client(Predict, "dknd/predict")
plan = np.zeros((HORIZON, COMMANDS))
request = Predict.Request(commands=plan.ravel().tolist(), with_jacobian=True)

reply = None
while not (reply and reply.success):
    client.wait_for_service()
    future = client.call_async(request)
    rclpy.spin_until_future_complete(node, future, timeout_sec=1.0)
    if (reply := future.result()) and not reply.success:
        node.get_logger().warning(reply.message, throttle_duration_sec=2.0)

states = np.reshape(reply.states, (HORIZON, -1))
bounds = np.reshape(reply.error_bounds, (HORIZON, -1))
jacobian = np.reshape(reply.jacobian, (states.size, plan.size))
print(f"model {reply.model_version}: in {HORIZON} steps {states[-1]} ± {bounds[-1]}")
print(f"novelty {reply.novelty[0]:.2f}, degraded {reply.degraded}")
rclpy.shutdown()
