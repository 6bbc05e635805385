"""A hull, the online learner and the controller in lock step, on config/field_day.yaml."""

import time
from collections import deque

import numpy as np

from benchmarks import pid
from benchmarks.loop import Rls, settings
from dknd_ros.control.controller import Controller
from dknd_ros.control.fence import Fence
from dknd_ros.control.pilot import Pilot
from dknd_ros.control.route import Route
from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.model.scaling import wrap
from dknd_ros.online.learner import OnlineLearner
from dknd_ros.online.lockstep import LockStep

DT, POSE = pid.DT, [3, 4, 5]
FIT_TIME = 10.0  # s until a fit is handed over, about what one takes; the linear first one has 2
# Each part's name, whether it holds or follows, and its seconds to settle and to be scored.
MISSION = [
    ("station", "hold", 30, 60),
    ("path", "follow", 30, 40),
    ("path after the fault", "follow", 50, 30),
    ("station after the fault", "hold", 30, 30),
]


class Ours:
    """The whole product: it explores, and learns on while it drives."""

    def __init__(self, seed=0, dt=DT, **changes):
        """`changes` are to the controller's parameters."""
        self.dt, self.events, self.steps, self.step_times = dt, [], 0, []
        control = settings("field_day", "controller") | {"dt": dt, "cruise_speed": pid.SPEED}
        control |= changes
        recorder, learner = settings("field_day", "recorder"), settings("field_day", "learner")
        self.sampling = Sampling.from_settings(
            recorder | {"dt": dt, "commands": control["commands"]}
        )
        options = {key: learner[key] for key in ("refit_period", "buffer_size", "method")}
        self.learner = OnlineLearner(self.sampling, self.events.append, **options)
        self.fits, self.learning = LockStep(self.learner), True
        self.control = Controller(control, seed)
        self.control.pose = self.sampling.pose_indices

    def head_for(self, points):
        self.control.set_route(Route(points), self.steps * self.dt)

    def learn(self, sample):
        if self.learner.model and not self.learner.job:
            self.fits = LockStep(self.learner, FIT_TIME)
        self.fits.add(sample)

    def __call__(self, _plant, measurement, applied):
        control, now = self.control, self.steps * self.dt
        sample = Sample(self.steps, 0, round(now * SECOND), measurement[:6], applied)
        self.steps += 1
        if self.learning:
            self.learn(sample)
        began, command = time.process_time(), None
        control.model = self.learner.model
        control.degraded = self.learner.degraded
        control.observe(sample, now)
        if control.ask(now):
            command = control.steer((), (), now)
        self.step_times.append(time.process_time() - began)
        return control.fall_back(now) if command is None else command


class Rival:
    """The same pilot, with the same scales, on another model."""

    def __init__(self, ours, predict, episode):
        self.limits, self.predict, self.route = ours.control.limits, predict, None
        self.pilot = Pilot.suited_to(ours.learner.model, ours.control.limits.neutral)
        self.states, self.commands = (deque(part, 300) for part in episode)
        self.commands.pop()

    def head_for(self, points):
        self.route = Route(points)

    def __call__(self, plant, measurement, applied):
        self.states.append(measurement[:6])
        self.commands.append(applied)
        past = np.array(self.states), np.array(self.commands)[1 - len(self.states) :]
        with np.errstate(all="ignore"):
            poses = self.predict(plant, *past, self.pilot.propose(self.limits))
            aim = self.route.aim(complex(*measurement[3:5]), pid.SPEED, self.pilot.times)
            command = self.pilot.choose(poses, aim, Fence(0))
        return self.limits.neutral if command is None else command


class LineOfSight:
    def __init__(self, hull):
        self.hull = hull

    def head_for(self, points):
        if len(points) == 1 or len(getattr(self, "points", ())) < 2:
            gains = pid.tuned(self.hull, "hold" if len(points) == 1 else "follow")
            self.pid = pid.Pid(self.hull, gains)
        self.points = points

    def __call__(self, _plant, measurement, _applied):
        y = measurement[:, None]
        command = self.pid.follow(y) if self.points[1:].size else self.pid.hold(y, *self.points)
        return command[:, 0]


def true_model(plant, _states, _commands, plans):
    """The simulator from its true state, knowing the mean weather, and of a fault at once."""
    state = plant.state.copy()
    state[3:5] = position(plant).real, position(plant).imag
    return _simulated(_twin(plant), state, plans)


class SensedTrueModel:
    """The same, from the state that an extended Kalman filter finds in the robot's own sensors."""

    # What the gusts, the waves and the sensors' drift add to each state in a step.
    WANDER = np.array([0.015, 0.015, 0.009, 0.006, 0.006, 0.001, 0, 0])

    def __init__(self):
        self.state = self.doubt = None

    def __call__(self, plant, states, commands, plans):
        twin, noise = _twin(plant), np.diag(plant.noise**2)
        if self.state is None:
            self.state, self.doubt = np.r_[states[-1], commands[-1]], noise
        else:
            nudged = self.state[:, None] + 1e-5 * np.eye(8, 9, 1)
            after = twin.advanced(nudged, commands[-1][:, None], DT)
            slopes, miss = (after[:, 1:] - after[:, :1]) / 1e-5, states[-1] - after[:6, 0]
            miss[5] = wrap(miss[5])
            doubt = slopes @ self.doubt @ slopes.T + np.diag(self.WANDER**2)
            gain = doubt[:, :6] @ np.linalg.inv((doubt + noise)[:6, :6])
            self.state, self.doubt = after[:, 0] + gain @ miss, doubt - gain @ doubt[:6]
        return _simulated(twin, self.state, plans)


def _twin(plant):
    twin = type(plant)(weather=plant.weather.steady())
    twin.strength, twin.max_step = plant.strength, DT
    return twin


def _simulated(twin, state, plans):
    """The poses (K, H, 3) under plans (K, H, m), from one state (8,)."""
    state, poses = np.tile(state[:, None], len(plans)), []
    for command in plans.transpose(1, 2, 0):
        state = twin.advanced(state, command, DT)
        poses.append(state[POSE])
    return np.array(poses).transpose(2, 0, 1)


class PoseRls:
    """`Rls` on the velocities, given the heading's sine and cosine so that it can learn weather."""

    def __init__(self, episode):
        self.rls = Rls(3, 4)
        for end in range(Rls.LAGS + 1, len(episode[0]) + 1):
            self._learn(episode[0][:end], episode[1][: end - 1])

    def _learn(self, states, commands):
        states, commands = states[-Rls.LAGS - 1 :], commands[-Rls.LAGS :]
        inputs = np.column_stack([commands, np.cos(states[:-1, 5]), np.sin(states[:-1, 5])])
        self.rls.learn(states[:, :3], inputs)
        return states[1:, :3], inputs

    def __call__(self, _plant, states, commands, plans):
        y, u = (np.tile(part, (len(plans), 1, 1)) for part in self._learn(states, commands))
        place, heading = complex(*states[-1, 3:5]), np.full(len(plans), states[-1, 5])
        poses = []
        for command in plans.swapaxes(0, 1):
            inputs = np.column_stack([command, np.cos(heading), np.sin(heading)])
            u = np.concatenate([u[:, 1:], inputs[:, None]], 1)
            y = np.concatenate([y[:, 1:], self.rls.next(y, u)[:, None]], 1)
            surge, sway, turn = DT * y[:, -2:].mean(1).T
            place = place + (surge + 1j * sway) * np.exp(1j * (heading + turn / 2))
            heading = heading + turn
            poses.append([place.real, place.imag, heading])
        return np.array(poses).transpose(2, 0, 1)


def position(plant):
    """Where it is on the odometry's map, whose slow drift no controller can see."""
    return complex(*plant.state[3:5]) + plant._gps_error


def explore(plant, ours):
    """The episode, and the farthest (m) that the robot got from its start."""
    states, commands, farthest = [], [ours.control.limits.neutral], 0.0
    while not states or ours.control.orders.explorer:
        states.append(plant.measure()[:6])
        commands.append(ours(plant, states[-1], commands[-1]))
        if len(states) == 1:
            ours.control.explore(0.0)
        plant.step(commands[-1], ours.dt)
        farthest = max(farthest, np.hypot(*plant.state[3:5]))
    return (np.array(states), np.array(commands[1:])), farthest


def sail(plant, driver, command, mission=MISSION, dt=DT, size=1):
    """Each part's RMS distance (m) from the station or the path; the mean speed (m/s) on the
    path; and the commands' RMS step. The path grows with `size`, and the times with dt."""
    errors, following, sent, speeds = {}, False, [], []
    for name, task, settle, scored in mission:
        if name == "path after the fault":
            plant.break_down()
        if not (following and task == "follow"):
            following = task == "follow"
            driver.head_for(np.tile(size * pid.PATH, 4) if following else np.zeros(1, complex))
        misses = []
        for step in range(round((settle + scored) / DT)):
            command = driver(plant, plant.measure(), command)
            plant.step(command, dt)
            sent.append(command)
            if step >= round(settle / DT):
                here = position(plant)
                misses.append(size * _from_path(here / size) if following else abs(here))
                speeds += [np.hypot(*plant.state[:2])] * following
        errors[name] = float(np.sqrt(np.mean(np.square(misses))))
    change = float(np.diff(sent, axis=0).std())
    return errors | {"speed [m/s]": float(np.mean(speeds or [0])), "change of a command": change}


def _from_path(point):
    nearest = np.abs(pid.PATH - point).argmin()
    return abs(((point - pid.PATH[nearest]) / pid.TANGENT[nearest]).imag)
