"""The field day on two wheeled robots that come with PyBullet. Their tyres grip and skid.

pip install pybullet
python -m benchmarks.bullet [--seeds 3] [--craft Husky]
"""

import numpy as np

from benchmarks.foreign import Craft, Robot, main

NOISE, STEP = [0.02, 0.02, 0.01, 0.02, 0.02, 0.01], 1 / 240
CRAFT = {  # a speed (m/s), and a yaw rate (rad/s) or the front wheels' angle (rad)
    "Husky": Craft("husky", STEP, NOISE, 0.2, [-1, -2], [1, 2], 15, 1, 0.8),
    "car": Craft("racecar", STEP, NOISE, 0.2, [-2, -0.4], [2, 0.4], 15, 1, 0.8),
}


class Simulated(Robot):
    """A fault weakens the Husky's left wheels or the steering."""

    def __init__(self, craft, seed):
        import pybullet
        import pybullet_data
        from pybullet_utils.bullet_client import BulletClient

        super().__init__(craft, seed)
        self.world = world = BulletClient(pybullet.DIRECT)
        world.setAdditionalSearchPath(pybullet_data.getDataPath())
        world.setGravity(0, 0, -9.81)
        world.loadURDF("plane.urdf", globalScaling=10)
        self.body = world.loadURDF(f"{craft.name}/{craft.name}.urdf", [0, 0, 0.02])
        joints = (world.getJointInfo(self.body, j) for j in range(world.getNumJoints(self.body)))
        self.joints = {name.decode(): j for j, name, *_ in joints}
        self.step(np.zeros(2), 1.0)  # to settle on its wheels

    @property
    def state(self):
        (x, y, _), orientation = self.world.getBasePositionAndOrientation(self.body)
        linear, angular = self.world.getBaseVelocity(self.body)
        heading = self.world.getEulerFromQuaternion(orientation)[2]
        own = complex(*linear[:2]) * np.exp(-1j * heading)
        return np.array([own.real, own.imag, angular[2], x, y, heading])

    def step(self, command, dt):
        speed, turn = command
        for side, sign, strength in (("left", -1, self.strength), ("right", 1, 1)):
            if self.craft.name == "husky":
                spin = strength * (speed + sign * 0.285 * turn) / 0.178  # half track, wheel radius
                for end in ("front", "rear"):
                    self._drive(f"{end}_{side}_wheel", targetVelocity=spin, force=40)
            else:
                self._drive(f"{side}_rear_wheel_joint", targetVelocity=speed / 0.05, force=10)
                self._drive(f"{side}_front_wheel_joint", force=0)
                angle = self.strength * turn
                self._drive(f"{side}_steering_hinge_joint", targetPosition=angle, maxVelocity=3)
        for _ in range(round(dt / self.craft.step)):
            self.world.stepSimulation()

    def _drive(self, joint, **target):
        world = self.world
        mode = world.POSITION_CONTROL if "targetPosition" in target else world.VELOCITY_CONTROL
        world.setJointMotorControl2(self.body, self.joints[joint], mode, **target)


if __name__ == "__main__":
    main(__doc__, CRAFT, Simulated, 11)  # the pilot and the learner were mended on lower seeds
