"""A simulated boat's bad day, through the recorder's aligner and the online loop, with no ROS."""

import copy
import dataclasses

import numpy as np

from dknd_ros.data.aligner import Aligner
from dknd_ros.data.readings import SECOND, Reading
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.model.scaling import wrap
from dknd_ros.online.learner import OnlineLearner
from dknd_ros.online.lockstep import LockStep
from dknd_ros.serving.server import Server
from dknd_ros.sim.boat import Boat
from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.vessels import Catamaran, Monohull

TWIST, POSE, THRUSTERS = ["surge", "sway", "yaw_rate"], ["x", "y", "heading"], ["port", "starboard"]
CALM = Sampling(TWIST, THRUSTERS, 0.1)
OUTDOORS = Sampling([], THRUSTERS, 0.2, twist=TWIST, pose=POSE)
POSE_ALONE = Sampling([], THRUSTERS, 0.2, pose=POSE)


class Trouble:
    """What can happen to any hull."""

    mass = 1.0  # as a multiple of its own
    grip = 0.0  # 1/s with which fenders, sand or a trailer brake it
    berth = None  # the pose that ropes pull it to
    slack = 0.0  # m that they let it move freely; a turn counts as that of a 1 m arm
    breeze = 0j  # m/s² on the map

    def derivative(self, state, command):
        slope = super().derivative(state, command)
        slope[:3] /= self.mass
        push, grip = self.breeze, self.grip
        if self.berth is not None:
            away = state[3:6] - self.berth
            away -= away.clip(-self.slack, self.slack)
            push, grip = push - 40 * complex(*away[:2]), grip * away.any()
            slope[2] -= 40 * away[2]
        push *= np.exp(-1j * state[5])
        slope[:3] += np.array([push.real, push.imag, 0.3 * push.imag]) - grip * state[:3]
        return slope


class Troubled(Trouble, Boat):
    """The boat of calm water."""

    current = 0.0  # m/s against it, whichever way it heads

    def derivative(self, state, command):
        return super().derivative(state + np.eye(8)[0] * self.current, command)


class TroubledCatamaran(Trouble, Catamaran):
    pass


class TroubledMonohull(Trouble, Monohull):
    pass


class Helm:
    def __init__(self, plant, seed):
        self._plant, self._random = plant, np.random.default_rng(seed)
        self._goal, self._left = 0j, 0

    def __call__(self, _measurement):
        surge, _, yaw_rate, x, y, heading = self._plant.measure()[:6]
        self._left -= 1
        if abs(self._goal - complex(x, y)) < 2 or self._left < 0:
            way = self._random.uniform(8, 20) * np.exp(2j * np.pi * self._random.random())
            self._goal, self._left = complex(x, y) + way, 150
        off = wrap(np.angle(self._goal - complex(x, y)) - heading)
        turn = np.clip(0.8 * off - 0.5 * yaw_rate, -0.7, 0.7)
        ahead = np.clip(0.45 + 0.8 * (0.9 - surge), 0, 0.9)
        rudder = isinstance(self._plant, Monohull)
        return np.clip([ahead, turn] if rudder else [ahead - turn / 2, ahead + turn / 2], -1, 1)


class Day:
    """Drives at random. Set `sensor`, `clock` or the plant's attributes to make trouble."""

    def __init__(self, plant=None, sampling=CALM, seed=9, refit_period=0.0, buffer_size=3000):
        self.plant, self.sampling, self.events = plant or Troubled(seed), sampling, []
        self._options = {"refit_period": refit_period, "buffer_size": buffer_size}
        self.learner = self._new_learner()
        self.aligner, self.fits = Aligner(sampling, 10**6, live=True), LockStep(self.learner)
        low = [-0.4, -0.9 if isinstance(self.plant, Monohull) else -0.4]
        self.policy = self.lively = RandomSteps(low, [0.9, 0.9], range(5, 30), seed)
        self.columns = [[*TWIST, *POSE].index(name) for name in sampling.states]
        self.sensor = None  # takes the step's number and the measurement; None is no message
        self.clock = 10**18  # ns on the wall clock when the day began
        self.steps = self._sampled = 0
        self.server = Server(0)  # the predictor's
        self.true = self.command = None  # of the last step; the former without the sensor's fault

    def _new_learner(self):
        return OnlineLearner(self.sampling, self._note, method="dknd_multistep", **self._options)

    def _note(self, event):
        self.events.append(event)

    def begin(self, model, run=None):
        """Start from a model, and the run that it was fitted on."""
        if run is not None:
            model = dataclasses.replace(model, last_sample=len(run[0]))
        self.learner.restore(model)
        for k, state in enumerate(() if run is None else run[0]):
            self.learner.add(Sample(k + 1, 1, 0, tuple(state), tuple(run[1][max(k - 1, 0)])))
        return self

    def restart(self):
        """A new learner, with what the node keeps on disk: each self's model and samples."""
        old, self.events[:] = self.learner, []
        self.learner = new = self._new_learner()
        self.fits = LockStep(new)
        for one in old.selves.earlier:
            new.selves.remember(new.selves.stored(one.model, one.buffer))
        new.restore(dataclasses.replace(old.model, first_sample=old.first_valid), old.buffer)

    def record(self, steps):
        """A run that the learner does not hear of."""
        self.plant.observed = self.columns
        return drive(self.plant, self.policy, steps, self.sampling.dt)[:2]

    def copy(self):
        return copy.deepcopy(self)

    @property
    def time(self):
        return self.steps * self.sampling.dt

    @property
    def marked(self):
        """Whether the predictor would refuse a request, or mark its reply as degraded."""
        return self.learner.degraded or self.steps - self._sampled > 5

    @property
    def diagnostics(self):
        return "; ".join(filter(None, [*self.aligner.problems.values(), self.learner.cause]))

    def measure(self):
        return self.plant.measure()[self.columns]

    def kinds(self):
        return [event.kind for event in self.events]

    def run(self, seconds, fits=True):
        """Returns whether replies were marked, at each step."""
        n, dt, marks = len(self.sampling.states), self.sampling.dt, []
        for _ in range(round(seconds / dt)):
            self.steps += 1
            now, true = self.clock + round(self.time * SECOND), self.measure()
            measured = self.sensor(self.steps, true.copy()) if self.sensor else true
            command = self.policy(true if measured is None else measured)
            readings = [Reading(now, 0, range(n, n + len(command)), command.tolist())]
            if measured is not None:
                readings.insert(0, Reading(now, now, range(n), measured.tolist()))
            self.aligner.doubt(self.learner.degraded)
            for sample in [one for reading in readings for one in self.aligner.add(reading)]:
                self._sampled = self.steps
                (self.fits if fits else self.learner).add(sample)
                self.server.add(sample)
            self.true, self.command = true, command
            self.plant.step(command, dt)
            marks.append(self.marked)
        return np.array(marks)

    def idle(self):
        self.policy = lambda _: np.zeros(2)

    def steer(self, seed=0):
        """From one random waypoint to the next, by feedback on the sensors and with no dither."""
        self.policy = self.lively = Helm(self.plant, seed)

    def tie_up(self, slack=0.0):
        berth = self.plant.state[3:6].copy()
        vars(self.plant).update(berth=berth, grip=10.0, slack=slack, max_step=0.05)

    def run_aground(self):
        vars(self.plant).update(grip=30.0, max_step=0.05)

    def jump(self, metres, turn):
        """A new fix moves and turns the map for good, and the weather turns with it."""
        self.plant.state = self.plant.state + [0, 0, 0, metres.real, metres.imag, turn, 0, 0]
        if weather := getattr(self.plant, "weather", None):
            weather.current *= np.exp(1j * turn)
            weather.mean_wind *= np.exp(1j * turn)

    def shift_weather(self, to, share=1.0):
        """That share of the way to another weather, at once."""
        weather = self.plant.weather
        for name in ("current", "mean_wind", "waves"):
            setattr(weather, name, (1 - share) * getattr(weather, name) + share * getattr(to, name))

    def freeze(self, signals, value=None):
        held = self.measure()[signals] if value is None else value

        def sensor(_, measured):
            measured[signals] = held
            return measured

        self.sensor = sensor

    def slow_down(self, repeated=False):
        """To 1 Hz. If `repeated`, some node in between sends the last value again."""
        last, every = [None], round(1 / self.sampling.dt)

        def sensor(step, measured):
            if step % every == 0:
                last[0] = measured
            return last[0] if repeated or step % every == 0 else None

        self.sensor = sensor

    def spike(self, signal, size, every=2):
        self.sensor = lambda k, y: y + np.eye(len(y))[signal] * size * (k % every == 0)

    def mend(self):
        """End every trouble."""
        self.sensor, self.policy = None, self.lively
        for name in ("mass", "grip", "berth", "breeze", "current", "max_step"):
            vars(self.plant).pop(name, None)
        self.plant.port_strength = self.plant.strength = 1.0
