"""Decides who drives and towards what, and keeps every command within its limits.

At each sample: `observe` it, `ask` what to predict, and `steer` by the prediction. Where either
gives None, `why_not` has the reason and `fall_back` the command. Times are in seconds.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dknd_ros.control import explorer, trust
from dknd_ros.control.echo import Echo
from dknd_ros.control.fallback import Fallback
from dknd_ros.control.limits import Limits, per_command
from dknd_ros.control.navigator import Navigator
from dknd_ros.control.orders import Orders
from dknd_ros.control.route import Route
from dknd_ros.control.steering import only_steering
from dknd_ros.control.tracker import Tracker
from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Sample, since
from dknd_ros.model.model import LONGEST_HISTORY, Model

STALE = 0.5  # s, or 5 steps if that is longer, after which a state or a fallback no longer counts
DEGRADED_LIMIT = 0.7  # of the limits: enough to hold against weather on a weakened thruster


class Question(NamedTuple):
    """What to predict, as the Predict service takes it."""

    past_states: np.ndarray  # (P, n)
    past_commands: np.ndarray  # (P - 1, m)
    plan: np.ndarray  # (H, m)
    with_jacobian: bool


class Controller:
    def __init__(
        self, settings: Mapping[str, Any], seed: int = 0, tell: Callable[[str], Any] = str
    ) -> None:
        """From the controller's parameters. `tell` is handed a sentence at each event."""
        self.dt, self.limits = settings["dt"], Limits.from_settings(settings)
        self.trust, self.orders = trust.Trust(settings), Orders(settings, tell)
        self.echo = Echo(self.limits, self.dt)
        self.model: Model | None = None  # the served one
        self.degraded = False
        self.pose: Sequence[int] = ()  # indices of the states x, y and heading
        self.why_not = self.trust.why_not
        self.track = np.zeros((0, 3))  # the poses that the last plan leads to
        self.past: deque[Sample] = deque(maxlen=LONGEST_HISTORY)
        self._settings, self._seed = settings, seed
        self._stale = max(STALE, 5 * self.dt)
        dither = per_command(settings, "dither", 0.0)
        self._fallback = Fallback(dither, self.limits, self.dt, self._stale, seed)
        self._tracker = Tracker(settings, self.limits)
        self._navigator: Navigator | None = None
        self._degraded_limit = per_command(settings, "degraded_limit", 0.0)
        self._last, self._count, self._asked_for_jacobian = self.limits.neutral, 0, False
        self._observed_at = -np.inf

    # What the user asks for. Each raises ValueError with the cause, and then changes nothing.

    def set_reference(self, values: Sequence[float], now: float) -> None:
        """n target states, or K x n for the next K steps."""
        n = len(self._settings["state_weights"]) or (len(self.past[-1].state) if self.past else 1)
        if not len(values) or len(values) % n or not np.isfinite(values).all():
            raise ValueError(f"a reference is rows of {n} finite numbers")
        self.orders.track(np.array(values, float), now)

    def set_route(self, route: Route, now: float) -> None:
        if not self.pose:
            raise ValueError("the recorder has no 'odometry' or 'pose'")
        self.orders.follow(route, now)

    def set_fallback(self, values: Sequence[float], now: float) -> None:
        self._fallback.set(values, now)

    def engage(self, engaged: bool) -> None:
        self.orders.engage(engaged)
        if engaged:
            self.trust.forgive()

    def explore(self, now: float) -> None:
        if not self.orders.engaged:
            raise ValueError("it is disengaged: call dknd/engage first")
        if not self._fresh(now):
            raise ValueError("no samples arrive from the recorder")
        if not self._located:
            raise ValueError("it needs the recorder's 'odometry' or 'pose', to stay near its start")
        self.trust.forgive()
        names, radius = self._settings["commands"], self.orders.fence.radius
        self.orders.explore(explorer.Explorer(names, self.limits, self.dt, radius, self._seed), now)

    # The loop.

    def serve(self, model: Model | None) -> None:
        """None withdraws the model, and all trust in it."""
        if self.model and not model:
            self.trust, self._navigator = trust.Trust(self._settings), None
        self.model = model

    def observe(self, sample: Sample, now: float) -> bool:
        """Returns whether it comes after a gap."""
        if len(sample.state) <= max(self.pose, default=-1):  # the recorder has new signals
            self.pose = ()
        if broken := bool(self.past) and not sample.follows(self.past[-1]):
            self.past.clear()
        self.past.append(sample)
        self._count += 1
        # Until a simulator's first /clock the time is 0, and a sample's age is unknown.
        if now - sample.time / SECOND > self._stale or now == 0 < sample.time:
            return broken
        self.orders.after_gap(abs(now - self._observed_at), self._stale, now)
        self._observed_at = now
        if self.pose:
            self.orders.move_to(complex(*(sample.state[i] for i in self.pose[:2])))
        if self.model:
            self.trust.consider(self.model, self._count)
            due = self.orders.engaged and self._count % (trust.AHEAD // 2) == 0
            # While exploring, a young model misses what is new to it and still knows the way home.
            excused = self.orders.explorer and not explorer.grown(self.model)
            if due and not excused and self._describes(self.model):
                self.trust.check(self.model, *self._history(trust.SPAN), self._aim())
        if self.orders.explorer:
            self._mind_exploring(self.orders.explorer)
        return broken

    def ask(self, now: float) -> Question | None:
        self.why_not = self._objection(now)
        if self.why_not:
            return None
        self._asked_for_jacobian = self.orders.tracking
        if self.model and self.orders.tracking:
            return Question(*self._history(self.model.history), self._tracker.plan, True)
        # A batch is predicted here, on the served model: Fast DDS loses messages of its size for
        # good once a predictor has been killed. The answer only shows that the model still counts.
        return Question(*self._history(1), self._last[None], False)

    def prepare(self, question: Question) -> None:
        """While the answer is on its way, do the slow part of `steer`. The model keeps it."""
        if self.model and question.with_jacobian:
            self.model.start(question.past_states, question.past_commands)

    def steer(self, states: Any, jacobian: Any, now: float) -> np.ndarray | None:
        """The command (m,) from the flat answer to the last question; `blind`, it needs none."""
        self.why_not = self._objection(now)
        if self.why_not:
            return None
        driver: object
        with np.errstate(all="ignore"):
            limits = self._degraded_limits() if self.degraded else self.limits
            if exploring := self.orders.explorer:
                driver, command = exploring, self._explore(exploring, limits)
            elif isinstance(self.orders.target, Route):
                command, driver = self._follow(limits), self._navigator
            elif not self._asked_for_jacobian:  # the reference came after a question for a goal
                driver, command = None, self._last
            else:
                command = self._track(np.array(states), np.array(jacobian), limits)
                driver = self._tracker
        if command is None:
            self.why_not = "the MPC found no solution"
            return None
        command = limits.clip(command)
        if len(command) == len(recorded := self.past[-1].command):
            self.echo.add(command, recorded)
        return self._applied(command, driver)

    def fall_back(self, now: float) -> np.ndarray:
        """The fallback's command, with dither until a model is trusted; or else neutral."""
        command = self._fallback.command(now, self._fresh(now) and not self.trust.ever_given)
        if command is None or self.orders.fence.breached or not self.orders.engaged:
            command = self.limits.neutral
        self.echo.reset()
        return self._applied(self.limits.clip(command), None)

    def predict(self, plans: np.ndarray) -> np.ndarray:
        """The states (K, H, n) under plans (K, H, m), by the served model."""
        assert self.model
        return self.model.predict(*self._history(self.model.history), plans)

    @property
    def blind(self) -> bool:
        """Whether it explores with no model to go by."""
        return bool(self.orders.explorer) and (self.trust.lost or not self.trust.suitable)

    @property
    def unlearned(self) -> bool:
        """Whether all the data so far has given no model of use, as after tests on the shore."""
        # A model that does not go back to the first sample is of a robot that was known before.
        first = not self.model or (self.trust.suitable and not self.model.first_sample)
        return first and not self.trust.ever_given

    @property
    def hindrance(self) -> str:
        """Why the robot gets nowhere though the MPC drives; empty if it does."""
        navigator = None if self.why_not else self._navigator
        return self._tracker.hindrance or (navigator.hindrance(self.orders) if navigator else "")

    @property
    def _located(self) -> bool:
        return bool(self.pose) and not np.isnan(self.orders.position)

    def _objection(self, now: float) -> str:
        self.orders.expire(now)
        if not self.orders.engaged:
            return "it is disengaged"
        if self.orders.fence.breached:
            return "the robot has reached the fence; dknd/engage sets a new one"
        if not self.past or now - self.past[-1].time / SECOND > 2.5 * self.dt:
            return "samples arrive late"
        if self.orders.placed and not self._located:
            return "a fence or a goal needs the recorder's 'odometry' or 'pose'"
        if self.model and self.trust.suitable and not self._describes(self.model):
            return "the served model is of other signals than the samples"
        if self.orders.explorer:
            return ""
        target, n = self.orders.target, len(self.past[-1].state)
        if isinstance(target, np.ndarray) and target.size % n and not self.trust.why_not:
            return f"the reference is not rows of {n} numbers"  # it came before the first sample
        return self.trust.why_not or (self.orders.why_none if self.orders.target is None else "")

    def _aim(self) -> trust.Aim | None:
        """What the MPC is steering for, if it is."""
        target = self.orders.target
        if self.why_not or not self.orders.tracking or not isinstance(target, np.ndarray):
            return None
        return self._tracker.aim(target, len(self.past[-1].state))

    def _degraded_limits(self) -> Limits:
        given, usual = self._degraded_limit, np.array(DEGRADED_LIMIT if self.pose else 1)
        if not given.all() and self.pose and self.model and self.trust.suitable:
            usual = np.where(only_steering(self.model, self.limits), 1, usual)  # or it runs wide
        return self.limits.reduced(np.where(given, given, usual))

    def _explore(self, driver: explorer.Explorer, limits: Limits) -> np.ndarray | None:
        centre, heading = self.orders.fence.centre or 0j, self.past[-1].state[self.pose[2]]
        home, plans = np.array([centre.real, centre.imag, 0]), driver.propose(limits, self.blind)
        poses = self._poses(plans) - home if len(plans) > 1 else None
        if poses is not None and not np.isfinite(poses).all():
            return None
        offset = self.orders.position - centre
        command = driver.choose(poses, offset, heading, not self.trust.why_not)
        self.track = driver.track + home
        return command

    def _follow(self, limits: Limits) -> np.ndarray | None:
        assert self.model
        speed = self._settings["cruise_speed"]
        self._navigator = self._navigator or Navigator(self.model, self._last, speed, self._seed)
        command = self._navigator.follow(self.orders, limits, self._poses)
        self.track = self._navigator.pilot.track
        return command

    def _poses(self, plans: np.ndarray) -> np.ndarray:
        return self.predict(plans)[..., list(self.pose)]

    def _track(self, states: np.ndarray, jacobian: np.ndarray, limits: Limits) -> np.ndarray | None:
        assert self.model and isinstance(self.orders.target, np.ndarray)
        aim = self.orders.target, self.trust.weights, limits
        command = self._tracker.follow(*aim, self.model, self.predict, states, jacobian)
        if command is not None and self.pose:
            self.track = states.reshape(len(self._tracker.plan), -1)[:, list(self.pose)]
        return command

    def _applied(self, command: np.ndarray, by: object) -> np.ndarray:
        for driver in (self._tracker, self._navigator, self.orders.explorer):
            if driver and driver is not by:
                driver.reset(command)
        self._last = command
        return command

    def _mind_exploring(self, driver: explorer.Explorer) -> None:
        driver.elapsed += self.dt
        if not (self.trust.why_not or self.degraded) and driver.satisfied_by(self.model):
            self._end_exploring(f"explored for {driver.elapsed:.0f} s: the model is good enough")
        elif driver.out_of_time(None if self.trust.why_not else self.model):
            left = "; ".join(filter(None, [*driver.unknown, self.trust.why_not]))
            self._end_exploring(f"explored until the time limit{': ' * bool(left)}{left}")

    def _end_exploring(self, outcome: str) -> None:
        self.orders.end_exploring(outcome)
        self._navigator = None  # its scales were of a younger model

    def _describes(self, model: Model) -> bool:
        sizes = (len(model.states), len(model.commands))
        same = (len(self.past[-1].state), len(self.past[-1].command)) == sizes
        return same and model.pose == tuple(self.pose)

    def _fresh(self, now: float) -> bool:
        return abs(now - self._observed_at) <= self._stale

    def _history(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        past = since(self.past, self.model.first_sample if self.model else 0)[-count:]
        return np.array([s.state for s in past]), np.array([s.command for s in past])[1:]
