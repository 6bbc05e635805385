"""Data from the simulated robots, and how well a model predicts it."""

import numpy as np

from dknd_ros.model.scaling import wrap
from dknd_ros.model.track import travelled
from dknd_ros.sim.boat import Boat
from dknd_ros.sim.cartpole import Cartpole
from dknd_ros.sim.linear import Linear2D
from dknd_ros.sim.plant import Plant, RandomSteps, drive
from dknd_ros.sim.vessels import Catamaran
from dknd_ros.sim.weather import Weather


def boat(steps, seed=0, plant=None):
    """Measured states, commands and true states."""
    policy = RandomSteps([-0.5, -0.5], [1, 1], range(5, 30), seed)
    return drive(plant or Boat(seed), policy, steps, 0.1)


def outdoors(steps, seed=0, weather=None):
    """The catamaran's twist and pose, and its commands, at 0.2 s."""
    plant = Catamaran(seed, weather or Weather.outdoors(seed))
    return drive(plant, RandomSteps([-0.5, -0.5], [1, 1], range(5, 30), seed), steps, 0.2)[:2]


def linear(steps, seed=0):
    return drive(Linear2D(seed), RandomSteps([-1], [1], range(1, 4), seed), steps, 1.0)


def swinging(steps, seed=0):
    """A cartpole whose pole, state 2, goes over the top."""
    push = RandomSteps([-10], [10], range(2, 12), seed)
    y, u, x = drive(Cartpole(seed), lambda y: push() - 2 * y[0] - 2 * y[1], steps, 0.05)
    y[:, 2] = wrap(y[:, 2])
    return y, u, x


def late(run, steps):
    """The same run, had each command been sent that many steps before it took effect."""
    y, u, *truth = run
    return y[: len(y) - steps], u[steps:], *(x[: len(x) - steps] for x in truth)


def window(run, now=60, past=20, horizon=20):
    """past_states, past_commands and commands at one moment of a run."""
    y, u = run[:2]
    return y[now - past + 1 : now + 1], u[now - past + 1 : now], u[now : now + horizon]


def relative_error(model, run, horizon=10):
    """RMS error against the truth, as a share of that of repeating the last measurement."""
    y, _, x = run
    ours, still = [], []
    for now in range(20, len(y) - horizon, 7):
        future = x[now + 1 : now + 1 + horizon]
        ours.append(model.predict(*window(run, now, horizon=horizon)) - future)
        still.append(y[now] - future)
    errors = np.array([ours, still])
    errors[..., model.angles] = wrap(errors[..., model.angles])
    ours, still = np.sqrt(np.mean(errors**2, (1, 2)))
    return np.mean(ours[still > 0] / still[still > 0])


def wheels(steps, seed=0, slip=0.8, straight=0, noise=0.005, speeds=(-0.2, 0.5)):
    """A differential drive's twist and pose at 0.1 s. It follows its commands at once."""
    helm = RandomSteps([speeds[0], -1], [speeds[1], 1], range(3, 25), seed)
    u = np.array([helm() for _ in range(steps)])
    u[:straight, 1] = 0
    speed, turn = np.vstack([[0, 0], u[:-1] * [0.95, slip]]).T
    heading, position = travelled(0.1 * speed, 0 * speed, 0.1 * turn)
    y = np.column_stack([speed, 0 * speed, turn, position.real, position.imag, wrap(heading)])
    return y + noise * np.random.default_rng(seed).standard_normal(y.shape), u


class Car(Plant):
    """With a throttle and front wheels: 2 m/s at most, and a turning radius of 5 m."""

    noise, command_limit = np.array([0.02, 0.02, 0.01, 0.03, 0.03, 0.01]), np.ones(2)

    def __init__(self, seed=0):
        super().__init__(seed)
        self.state = np.zeros(6)

    def derivative(self, state, command):
        speed, _, turn, _, _, heading = state
        along = speed * np.cos(heading), speed * np.sin(heading)
        spin = (speed * command[1] / 5 - turn) / 0.2
        return np.array([(2 * command[0] - speed) / 0.6, 0, spin, *along, turn])


def car(steps, seed=0):
    """Its twist and pose at 0.2 s. It never reverses."""
    helm = RandomSteps([-0.3, -1], [1, 1], range(5, 20), seed)
    return drive(Car(seed), lambda _: np.maximum(helm(), [0, -1]), steps, 0.2)[:2]
