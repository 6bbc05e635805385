"""Robots of other people's simulators that are told a set-point, each with a simple feedback."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np


class Machine(NamedTuple):
    simulator: Callable  # gives an object with `state` (n,) and `step(command, dt)`
    dt: float
    noise: list  # (n,)
    limit: list  # (m,), either way
    gains: list  # (m, n): the feedback's command for a unit of error
    reach: list  # the largest set-points of the first states; those of the rest are zero
    hold: int  # steps that a set-point lasts


class Mujoco:
    """One of gymnasium's robots: the positions of its first joints, and then their speeds."""

    def __init__(self, name, joints):
        import gymnasium

        self.env, self.joints = gymnasium.make(name).unwrapped, joints
        self.env.set_state(self.env.init_qpos, self.env.init_qvel)

    @property
    def state(self):
        return np.r_[self.env.data.qpos[: self.joints], self.env.data.qvel[: self.joints]]

    def step(self, command, dt):
        model = self.env.model
        command = np.pad(command, (0, model.nu - len(command)))
        self.env.do_simulation(command, round(dt / model.opt.timestep))


class Classic:
    """One of gymnasium's robots with a position and a speed, from where it rests."""

    def __init__(self, name, rest):
        import gymnasium

        self.env, self.rest = gymnasium.make(name).unwrapped, np.array([rest, 0])
        self.env.state = self.rest.copy()

    @property
    def state(self):
        return self.env.state - self.rest

    def step(self, command, _dt):
        self.env.step(command)


class Ship:
    """One of Fossen's: some of its six positions, and of the six velocities that follow them."""

    STEP = 0.1  # s

    def __init__(self, name, seen, depth=0.0):
        from python_vehicle_simulator import vehicles

        self.vehicle, self.seen = getattr(vehicles, name)(), seen
        self.start = np.eye(12)[2] * depth
        self.eta, self.nu = self.start[:6].copy(), self.vehicle.nu.copy()
        self.actuators = self.vehicle.u_actual.copy()

    @property
    def state(self):
        return (np.r_[self.eta, self.nu] - self.start)[self.seen]

    def step(self, command, dt):
        from python_vehicle_simulator.lib.gnc import attitudeEuler

        for _ in range(round(dt / self.STEP)):
            moved = self.vehicle.dynamics(self.eta, self.nu, self.actuators, command, self.STEP)
            self.nu, self.actuators = moved
            self.eta = attitudeEuler(self.eta, self.nu, self.STEP)


class Bullet:
    """One of PyBullet's, with a force or torque on the first of these joints. The rest are held."""

    def __init__(self, path, joints, gravity=0.0):
        import pybullet
        import pybullet_data
        from pybullet_utils.bullet_client import BulletClient

        self.world = world = BulletClient(pybullet.DIRECT)
        world.setAdditionalSearchPath(pybullet_data.getDataPath())
        world.setGravity(0, 0, -gravity)
        world.setTimeStep(0.005)
        self.body, self.joints = world.loadURDF(path, useFixedBase=True), list(joints)
        self.start = np.array(list(joints.values()))
        for joint, position in joints.items():
            world.resetJointState(self.body, joint, position)
            world.setJointMotorControl2(self.body, joint, world.VELOCITY_CONTROL, force=0)

    @property
    def state(self):
        positions, speeds, *_ = zip(*self.world.getJointStates(self.body, self.joints))
        return np.r_[positions - self.start, speeds]

    def step(self, command, dt):
        world, driven = self.world, self.joints[: len(command)]
        for _ in range(round(dt / 0.005)):
            world.setJointMotorControlArray(self.body, driven, world.TORQUE_CONTROL, forces=command)
            world.stepSimulation()


def arm(simulator, dt, limit, stiffness, damping, reach):
    """With a torque and a PD controller on each joint."""
    gains, count = np.hstack([np.diag(stiffness), np.diag(damping)]), len(limit)
    return Machine(simulator, dt, [0.002] * count + [0.02] * count, limit, gains, reach, 150)


def ship(name, dt, gains):
    """Holds a heading with its rudder."""
    return Machine(partial(Ship, name, [5, 11]), dt, [0.005, 5e-4 / dt], [0.5], [gains], [0.4], 100)


MACHINES = {
    "pole": Machine(
        partial(Mujoco, "InvertedPendulum-v5", 2),
        0.04,
        [0.002, 0.002, 0.02, 0.02],
        [3],
        [[-0.72, -5.68, -0.79, -0.92]],
        [0.4],
        150,
    ),
    "double pole": Machine(
        partial(Mujoco, "InvertedDoublePendulum-v5", 3),
        0.02,
        [0.001] * 3 + [0.01] * 3,
        [1],
        [[0.3, 1.87, 5.37, 0.37, 0.91, 0.83]],
        [0.3],
        300,
    ),
    "reacher": arm(partial(Mujoco, "Reacher-v5", 2), 0.02, [1, 1], [0.3] * 2, [0.05] * 2, [1, 1]),
    "pendulum": Machine(
        partial(Classic, "Pendulum-v1", 0.0), 0.05, [0.005, 0.03], [2], [[10, 2]], [0.15], 100
    ),
    "DSRV": Machine(
        partial(Ship, "DSRV", [2, 4, 8, 10], 50.0),
        0.5,
        [0.05, 0.005, 0.01, 0.003],
        [0.35],
        [[0.02, -0.8, 0, -0.5]],
        [10],
        100,
    ),
    "frigate": ship("frigate", 2, [2, 20]),
    "tanker": ship("tanker", 8, [-2, -150]),
    "KUKA": arm(
        partial(Bullet, "kuka_iiwa/model.urdf", {0: 0.0, 1: 0.6, 3: -1.0}),
        0.02,
        [40, 40, 20],
        [30, 40, 15],
        [8, 10, 3],
        [0.5] * 3,
    ),
}
# The controller's defaults have not seen these. The rules for loads and for adapting at rest have
# seen the cart, the pusher and the mountain car.
UNSEEN = {
    "cart": Machine(
        partial(Bullet, "cartpole.urdf", {0: 0.0, 1: 0.0}, 9.81),
        0.04,
        [0.002, 0.002, 0.02, 0.02],
        [100],
        [[-9.28, -67.78, -10.19, -15.47]],
        [1],
        200,
    ),
    "Panda": arm(
        partial(Bullet, "franka_panda/panda.urdf", {0: 0.0, 1: 0.0, 3: -1.8}),
        0.02,
        [40, 40, 20],
        [20, 30, 15],
        [5, 8, 3],
        [0.5] * 3,
    ),
    "pusher": arm(partial(Mujoco, "Pusher-v5", 1), 0.05, [2], [3], [2], [0.8]),
    "mountain car": Machine(
        partial(Classic, "MountainCarContinuous-v0", -np.pi / 6),
        0.1,
        [0.002, 2e-4],
        [1],
        [[8, 80]],
        [0.15],
        100,
    ),
    "cargo ship": ship("shipClarke83", 2, [2, 10]),
    "Zefakkel": ship("ROVzefakkel", 1, [2, 8]),
}
