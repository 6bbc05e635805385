"""The controller on a simulated robot, with a fixed model or none."""

import numpy as np

from dknd_ros.cli.config import read_config, shipped_config
from dknd_ros.control.controller import Controller
from dknd_ros.data.samples import Sample
from dknd_ros.parameters import resolve
from dknd_ros.sim.vessels import Catamaran

FIELD_DAY = read_config(shipped_config("field_day"), "controller")


class Loop:
    def __init__(self, model=None, weather=None, **changes):
        self.events, self.boat = [], Catamaran(weather=weather)
        settings = resolve("controller", FIELD_DAY | changes)
        self.control = Controller(settings, tell=self.events.append)
        self.control.model, self.control.pose = model, (3, 4, 5)
        self.steps, self.command = 0, np.zeros(len(settings["commands"]))
        self.run(0.2)

    @property
    def now(self):
        return self.steps / 5

    def run(self, seconds):
        """The commands that were sent, and the positions that they led to."""
        control, sent, positions = self.control, [], []
        for _ in range(round(5 * seconds)):
            self.steps += 1
            state, time = self.boat.measure()[:6], self.steps * 2 * 10**8
            control.observe(Sample(self.steps, 0, time, state, self.command), self.now)
            command = control.steer((), (), self.now) if control.ask(self.now) else None
            self.command = control.fall_back(self.now) if command is None else command
            self.boat.step(self.command, 0.2)
            sent.append(self.command)
            positions.append(complex(*self.boat.state[3:5]))
        return np.array(sent), np.array(positions)

    def take_over(self, metres):
        """A person moves it along x."""
        self.control.engage(False)
        self.boat.state[3] += metres
        self.run(0.4)
