"""Set-points for robots of other people's simulators, from no model and with no weights.

pip install "gymnasium[mujoco]" pybullet, and Fossen's simulator as in fossen.py
python -m benchmarks.references [--seeds 2] [--machines pole]
"""

import numpy as np

from benchmarks import common
from benchmarks.machines import MACHINES, UNSEEN
from dknd_ros.control.controller import Controller
from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.online.learner import OnlineLearner
from dknd_ros.online.lockstep import LockStep
from dknd_ros.parameters import resolve

LEARNING, SCORED = 500, 6  # steps of `learning_time`; set-points, from twice that on
WEAKENED = 0.6  # the first command's strength after those, for as many again
FALLEN = 10  # an error, in reaches


class Ours:
    """The learner and the controller, with the machine's feedback as the fallback."""

    def __init__(self, machine, seed):
        self.dt, self.events, self.steered = machine.dt, [], []
        signals = {
            "states": [f"state_{i}:data" for i in range(len(machine.noise))],
            "commands": [f"command_{j}:data" for j in range(len(machine.limit))],
            "dt": float(machine.dt),
        }
        limit = np.array(machine.limit, float)
        own = {"command_min": -limit, "command_max": limit, "dither": limit / 5}
        own = {name: values.tolist() for name, values in own.items()}
        own |= {"commands": signals["commands"], "dt": signals["dt"]}
        own["learning_time"] = LEARNING * signals["dt"]
        self.control = Controller(resolve("controller", own), seed)
        learner = resolve("learner", {})
        options = {key: learner[key] for key in ("refit_period", "buffer_size", "method")}
        sampling = Sampling.from_settings(resolve("recorder", signals))
        self.learner = OnlineLearner(sampling, self.events.append, **options)
        self.fits = LockStep(self.learner)

    def __call__(self, measured, applied, target, feedback):
        control, step = self.control, len(self.steered)
        now, command = step * self.dt, None
        sample = Sample(step, 0, round(now * SECOND), measured, applied)
        self.fits.add(sample)
        control.set_reference(target, now)
        control.set_fallback(feedback, now)
        control.model, control.degraded = self.learner.model, self.learner.degraded
        control.observe(sample, now)
        if question := control.ask(now):
            start = control.model.start(*question[:2])
            states, jacobian, _ = control.model.rollout(start, question.plan[None], True)
            command = control.steer(states.ravel(), jacobian.ravel(), now)
        self.steered.append(command is not None)
        return control.fall_back(now) if command is None else command


def first_scored(machine):
    return -(-2 * LEARNING // machine.hold)


def run(machine, seed, driver=None, scored=SCORED, actuator=lambda shares: shares):
    """RMS errors in reaches: whole set-points, their last thirds, and those after a fault."""
    plant, random = machine.simulator(), np.random.default_rng(seed)
    reach, limit, hold = np.array(machine.reach), np.array(machine.limit), machine.hold
    command, strength, first = 0.0 * limit, np.ones(len(limit)), first_scored(machine)
    errors = np.full((first + 2 * scored, hold, len(reach)), np.inf)
    for point, step in np.ndindex(errors.shape[:2]):
        if not step:
            target = reach * random.uniform(-1, 1, len(reach))
            target = np.pad(target, (0, len(machine.noise) - len(reach)))
            strength[0] = 1 if point < first + scored else WEAKENED
        measured = plant.state + random.normal(size=len(target)) * machine.noise
        feedback = np.clip(machine.gains @ (target - measured), -limit, limit)
        command = driver(measured, command, target, feedback) if driver else feedback
        plant.step(limit * actuator(strength * command / limit), machine.dt)
        errors[point, step] = (plant.state - target)[: len(reach)] / reach
        if not abs(errors[point, step]).max() < FALLEN:
            break
    sound, settled = errors[first : first + scored], np.s_[:, -hold // 3 :]
    parts = sound, sound[settled], errors[-scored // 2 :][settled]
    return [np.sqrt(np.mean(part**2)) for part in parts]


def row(machine, seeds, scored):
    """Mean errors with the feedback's in brackets, and each seed's steps to notice the fault."""
    fault = (first_scored(machine) + scored) * machine.hold
    errors, driven, false, noticed = [], [], 0, []
    for seed in seeds:
        ours = Ours(machine, seed)
        errors.append([run(machine, seed, driver, scored) for driver in (ours, None)])
        driven.append(np.mean(ours.steered[fault - scored * machine.hold : fault] or 0))
        changes = [event.time for event in ours.events if event.kind == "changed"]
        alarms = np.round(np.divide(changes, SECOND * machine.dt)) - fault
        false += sum(alarms < 0)
        noticed.append(next((f"{steps:.0f}" for steps in alarms if steps >= 0), "never"))
        print(seed, np.round(errors[-1], 3).tolist(), driven[-1], alarms, flush=True)
    pairs = (f"{ours:.3f} ({theirs:.3f})" for ours, theirs in np.mean(errors, 0).T)
    return [*pairs, np.mean(driven), false, ", ".join(noticed)]


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    machines = MACHINES | UNSEEN
    parser.add_argument("--machines", nargs="*", choices=machines, default=list(machines))
    args = parser.parse_args()
    common.one_thread()
    seeds = range(21, 21 + (1 if args.quick else args.seeds))  # lower ones were in view
    rows = [
        [name, *row(machines[name], seeds, 1 if args.quick else SCORED)]
        for name in args.machines[: 1 if args.quick else None]
    ]
    errors = ["error", "settled", "settled after the fault"]
    common.table(["robot", *errors, "share driven", "false alarms", "noticed after"], rows)


if __name__ == "__main__":
    main()
