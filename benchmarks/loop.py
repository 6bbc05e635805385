"""A simulated robot, the online learner and the MPC in lock step, on the shipped configs."""

from collections import deque
from functools import partial

import numpy as np

from dknd_ros.cli.config import read_config, shipped_config
from dknd_ros.control.controller import Controller
from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.online.learner import OnlineLearner
from dknd_ros.online.lockstep import LockStep
from dknd_ros.parameters import resolve
from dknd_ros.sim.missions import ROBOTS


def settings(robot, node):
    return resolve(node, read_config(shipped_config(robot), node))


class Run:
    """One run. Copy it to continue the same past in several ways."""

    def __init__(self, robot, seed):
        recorder, learner = settings(robot, "recorder"), settings(robot, "learner")
        sampling = Sampling.from_settings(recorder)
        self.dt = sampling.dt
        self.plant, self.mission = ROBOTS[robot][0](seed), ROBOTS[robot][1]()
        self.events = []
        self.learner = OnlineLearner(
            sampling,
            self._note,
            refit_period=learner["refit_period"],
            buffer_size=learner["buffer_size"],
            method=learner["method"],
        )
        self.fits = LockStep(self.learner)
        self.controller = Controller(settings(robot, "controller"), seed)
        self.tracked = np.array(settings(robot, "controller")["state_weights"]) > 0
        self.rival = None  # predicts in place of the learned model; see Rls and TrueModel
        self.listeners = []  # are handed the past at every step
        self.learning = True
        self.past = deque(maxlen=20)
        self.command = self.controller.limits.neutral
        self.errors, self.states, self.steered = [], [], []

    def _note(self, event):
        self.events.append(event)

    def until(self, end):
        for k in range(len(self.errors), round(end / self.dt)):
            now, measurement = k * self.dt, self.plant.measure()
            sample = Sample(
                k, 0, round(now * SECOND), measurement[self.plant.observed], self.command
            )
            self.past.append(sample)
            if self.learning:
                self.fits.add(sample)
            for listener in self.listeners:
                listener.add(self.past)
            reference, fallback = self.mission.guide(measurement, now)
            control = self.controller
            control.set_reference(reference.ravel(), now)
            control.set_fallback(fallback, now)
            control.model, control.degraded = self.learner.model, self.learner.degraded
            control.observe(sample, now)
            question = control.ask(now)
            command = question and control.steer(*self._predict(question), now)
            self.steered.append(command is not None)
            self.command = self.controller.fall_back(now) if command is None else command
            tracked = self.tracked
            miss = np.linalg.norm((self.plant.state[self.plant.observed] - reference[0])[tracked])
            self.errors.append((self.mission.error(self.plant.state, now), miss))
            self.states.append(self.plant.state)
            self.plant.step(self.command, self.dt)
        return self

    def _predict(self, question):
        (states, commands, plan, _), model = question, self.learner.model
        if self.rival:
            self.controller.predict = partial(self.rival.predict, self.plant, states, commands)
            # Every rival's Jacobian is by finite differences, in one batch.
            nudges = 1e-4 * np.eye(plan.size + 1, plan.size, -1).reshape(-1, *plan.shape)
            paths = self.controller.predict(plan + nudges)
            paths = paths.reshape(len(paths), -1)
            return paths[0], ((paths[1:] - paths[0]).T / 1e-4).ravel()
        paths, slopes, _ = model.rollout(model.start(states, commands), plan[None], True)
        return paths.ravel(), slopes.ravel()

    def rms(self, start, end):
        """RMS of the mission's error, and of the tracked states' distance from the reference."""
        errors = self.errors[round(start / self.dt) : round(end / self.dt)]
        return np.sqrt(np.mean(np.square(errors), 0))

    def times(self, kind):
        return [event.time / SECOND for event in self.events if event.kind == kind]


class Rls:
    """Recursive least squares on a linear model with delays, forgetting over about 50 s."""

    LAGS, FORGETTING = 5, 0.998

    def __init__(self, n, m):
        size = self.LAGS * (n + m) + 1
        self.weights, self.covariance = np.zeros((size, n)), 100 * np.eye(size)

    def _design(self, states, commands):
        recent = np.concatenate([states[:, -self.LAGS :], commands[:, -self.LAGS :]], 2)
        return np.column_stack([recent.reshape(len(recent), -1), np.ones(len(recent))])

    def add(self, past):
        if len(past) > self.LAGS:
            self.learn(np.array([s.state for s in past]), np.array([s.command for s in past]))

    def learn(self, states, commands):
        """From the newest state; the last command led to it."""
        x = self._design(states[None, :-1], commands[None])[0]
        gain = self.covariance @ x / (self.FORGETTING + x @ self.covariance @ x)
        self.weights += np.outer(gain, states[-1] - x @ self.weights)
        covariance = (self.covariance - np.outer(gain, x @ self.covariance)) / self.FORGETTING
        self.covariance = (covariance + covariance.T) / 2

    def next(self, states, commands):
        return self._design(states, commands) @ self.weights

    def predict(self, _plant, states, commands, plans):
        y, u = (np.tile(x, (len(plans), 1, 1)) for x in (states, commands))
        for k in range(plans.shape[1]):
            u = np.concatenate([u, plans[:, k : k + 1]], 1)
            y = np.concatenate([y, self.next(y, u)[:, None]], 1)
        return y[:, len(states) :]


class TrueModel:
    """The simulator itself, from its true state and knowing of the fault at once."""

    def __init__(self, dt):
        self.dt = dt

    def predict(self, plant, _states, _commands, plans):
        state, path = np.tile(plant.state[:, None], len(plans)), []
        for command in plans.transpose(1, 2, 0):
            state = plant.advanced(state, command, self.dt)
            path.append(state[plant.observed])
        return np.array(path).transpose(2, 0, 1)
