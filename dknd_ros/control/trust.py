"""Whether the served model may drive: it must be good on its own data, and go on predicting."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dknd_ros.control.weights import STILL, responds, state_weights, tuned
from dknd_ros.model.model import Model
from dknd_ros.model.paths import HISTORY
from dknd_ros.model.scaling import wrap

GOOD_ENOUGH = 0.6  # a model's held-out error, as a share of repeating the last state's
SOON = 20  # steps within which a command must act, where the horizon leaves the rest to the tail
AHEAD = 10  # steps over which a prediction is checked, every half as many
SPAN = HISTORY + AHEAD  # samples in a check
CHECKS = 5  # the median of so many decides, so one wave or one bump does not
LOST = 1.3  # a miss, as a multiple of how far the robot usually moves in that time
# A command is blamed for a miss above the first, if reversing it would cut that by the second.
TELLING, BACKWARDS = 0.3, 4
NEAR = 0.5  # of that usual motion: a robot so near its reference, or so much nearer, does well
RETRY = 10.0  # s after which a lost model drives again, where nobody may know to engage it


class Aim(NamedTuple):
    reference: np.ndarray  # (n,) at the end of the horizon
    hard: bool  # whether a command is over half way to its limit


class Trust:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.why_not = "there is no model yet"  # empty while the model may drive
        self.suitable = False  # whether it is a model of this robot's signals, good or not
        self.weights: tuple[float, ...] = ()  # (n,) of a reference's errors, once trust is given
        self._settings = settings
        self._signals: object = None  # of the model last considered
        self._learned: object = None  # the signals of the model last trusted
        self._checks: deque[tuple[float, str]] = deque(maxlen=CHECKS)  # each miss, and its culprit
        self._passed = 0  # checks in a row that were GOOD_ENOUGH
        self._lost_version: int | None = None  # of the model that stopped predicting
        self._lost_for = 0.0  # s

    @property
    def ever_given(self) -> bool:
        return self._learned is not None

    @property
    def lost(self) -> bool:
        """Whether the model stopped predicting."""
        return self._lost_version is not None

    def consider(self, model: Model, samples_seen: int) -> None:
        """Look at the served model, at each sample. Trust passes to a later one of its signals."""
        self._lost_for = (self._lost_for + model.dt) * self.lost
        # At neutral no newer model comes, and programs written for 0.3 set neither of these.
        if self._lost_for > RETRY and not (model.pose or self._settings["reference_timeout"]):
            self.forgive()
        signals = (model.states, model.commands, model.angles, model.dt, model.pose)
        if signals == self._signals and (not self.why_not or model.version == self._lost_version):
            return
        self._signals, self.why_not, self._lost_version = signals, self._mismatch(model), None
        self.suitable = not self.why_not
        self.why_not = self.why_not or self._weakness(model, samples_seen)
        if not self.why_not and signals != self._learned:
            # A later model's would follow the controller's own gentle moves, and slow it further.
            self.weights = tuple(self._settings["state_weights"] or state_weights(model))
            self._learned = signals
        self._checks.clear()

    def check(
        self, model: Model, states: np.ndarray, commands: np.ndarray, aim: Aim | None = None
    ) -> None:
        """Have it predict the newest of these states (P, n), with commands (P - 1, m) between."""
        if not self.suitable or self.lost or len(states) < 2 * AHEAD:
            return
        # Mixed, a lost model would lean on simpler rivals, and pass. But real vehicles soon leave
        # their data, and unmixed a sound boat and a sound car would be stopped.
        model = model if model.pose else model.unmixed
        with np.errstate(all="ignore"):
            miss = np.nan_to_num(_miss(model, states, commands), nan=np.inf, posinf=np.inf)
            culprit = "" if self.why_not else _backwards(model, states, commands, miss)
        if (np.ptp(commands, axis=0) > model.arrays["command_scale"]).any():  # rest proves nothing
            self._passed = self._passed + 1 if miss < GOOD_ENOUGH else 0
        # Friction, a dead zone or a load makes a model miss, and yet feedback gets the robot there.
        steered = not self.why_not and miss < np.inf
        served = aim and steered and _does_well(model, states, aim, np.array(self.weights))
        self._checks.append((0.0 if served else miss, culprit))
        misses, culprits = zip(*self._checks)
        blamed = bool(culprit) and culprits.count(culprit) > CHECKS / 2
        if not self.why_not and len(misses) == CHECKS and (blamed or np.median(misses) > LOST):
            self.why_not = f"model version {model.version} has stopped predicting the robot"
            self.why_not += f"; {culprit} seems to act backwards" * blamed
            self._lost_version = model.version

    def forgive(self) -> None:
        """Give a model that stopped predicting another chance."""
        self._lost_version = None

    def _mismatch(self, model: Model) -> str:
        commands, weights = tuple(self._settings["commands"]), self._settings["state_weights"]
        if len(model.commands) != len(commands) or len(weights) not in (0, len(model.states)):
            return "the model's signals do not match 'state_weights' and 'commands'"
        if model.commands != commands and set(model.commands) == set(commands):
            return "the model has 'commands' in another order"
        if not np.isclose(model.dt, self._settings["dt"]):
            return f"the model's dt is {model.dt:g} s, not {self._settings['dt']:g} s"
        return ""

    def _weakness(self, model: Model, samples_seen: int) -> str:
        # A model that newer fits did not beat has been checked on the samples since its own. There
        # may have been no such fits, so beyond twice its own it must be seen to predict.
        most = np.inf if self._passed >= CHECKS else 2 * model.sample_count
        seconds = model.dt * np.clip(samples_seen, model.sample_count, most)
        share = error_share(model, self._settings["horizon"])
        if model.notes:
            return model.notes[0]
        # One that is adapted after a change has few samples of its own, and may never be beaten.
        if seconds < self._settings["learning_time"] and self._signals != self._learned:
            seen = f"the model has seen {seconds:.0f} s of {self._settings['learning_time']:g} s"
            return seen + "; it waits for a better fit" * (samples_seen > most)
        if share > GOOD_ENOUGH:
            return f"the model's error is {share:.2f} of repeating the last state's"
        # Otherwise the MPC would act on the model's errors alone, up to full power.
        steps = max(self._settings["horizon"], SOON)
        if not (model.pose or tuned(self._settings) or responds(model, steps)):
            return f"no command moves a state within {steps} steps; a dead time needs a longer 'dt'"
        return ""


def _miss(model: Model, states: np.ndarray, commands: np.ndarray) -> float:
    """Of the newest state, as a multiple of how far the robot usually moves."""
    predicted = model.predict(states[:-AHEAD], commands[:-AHEAD], commands[-AHEAD:])[-1]
    changes = np.array([predicted - states[-1], states[-1] - states[-AHEAD - 1]])
    changes[:, list(model.angles)] = wrap(changes[:, list(model.angles)])
    miss, moved = changes
    motion, bounds = model.baseline_error[:AHEAD][-1], model.error_bounds(AHEAD)[-1]
    place = list(model.pose[:2])
    # A frozen position misses by no more than the usual motion, and hides the fence.
    frozen = place and not np.ptp(states[-AHEAD - 1 :, place], axis=0).any()
    if frozen and np.hypot(*miss[place]) > np.hypot(*np.maximum(bounds, motion / 2)[place]):
        return np.inf
    # A battery's charge, say, has no bearing on whether the robot can be steered. Sway counts by
    # what it does to the position: its own usual size is next to nothing.
    judged = [*model.twist[::2], *model.pose] or np.flatnonzero(motion > STILL)
    # Errors grow with the motion, so one that was both predicted and seen raises the measure.
    foreseen = abs(np.median([moved, moved + miss, 0 * moved], 0))
    return float(np.sqrt(np.mean((miss / np.max([motion, bounds, foreseen], 0))[judged] ** 2)))


def _does_well(model: Model, states: np.ndarray, aim: Aim, weights: np.ndarray) -> bool:
    """Whether the robot has come nearer to its reference, or is there with power to spare."""
    errors = states[[-AHEAD - 1, -1]] - aim.reference
    errors[:, list(model.angles)] = wrap(errors[:, list(model.angles)])
    usual = model.baseline_error[:AHEAD][-1]
    before, now, near = np.linalg.norm(weights * np.vstack([errors, NEAR * usual]), axis=1)
    return bool(now < before - near or (now < near and not aim.hard))


def _backwards(model: Model, states: np.ndarray, commands: np.ndarray, miss: float) -> str:
    """The command whose reversal explains this miss, if any does."""
    if not TELLING < miss < np.inf:
        return ""
    away, count = commands - (model.command_neutral or 0), len(model.commands)
    suspects = dict(zip(model.commands, np.eye(count)))
    if count > 1:
        suspects["every command"] = np.ones(count)
    misses = {name: _miss(model, states, commands - 2 * away * on) for name, on in suspects.items()}
    best = min(misses, key=misses.__getitem__)
    return best if BACKWARDS * misses[best] < miss else ""


def error_share(model: Model, steps: int) -> float:
    """Its held-out error within so many steps, as a share of repeating the last state's."""
    core = model.core
    ours, theirs = (
        np.linalg.norm(error[:steps] / core.scaling.state_scale, axis=1)
        for error in (core.held_out_error, core.baseline_error)
    )
    return float(np.median(ours / (theirs + 1e-30)))
