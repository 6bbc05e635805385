"""The field day on three craft of Thor I. Fossen's Python Vehicle Simulator, in a current.

Install it from github.com/cybergalactic/PythonVehicleSimulator, and then:
python -m benchmarks.fossen [--seeds 3] [--craft Otter]
"""

import numpy as np

from benchmarks.foreign import Craft, Robot, main

SMALL, LARGE = [0.03, 0.03, 0.01, 0.03, 0.03, 0.01], [0.03, 0.03, 0.002, 0.1, 0.1, 0.005]


CRAFT = {  # the last command of each is a propeller's speed
    "Otter": Craft("otter", 0.04, SMALL, 0.2, [-101] * 2, [103] * 2, 25, 1, 0.8),
    "supply": Craft(
        "supply", 0.1, LARGE, 1.0, [-250] * 4 + [-160] * 2, [250] * 4 + [160] * 2, 250, 15, 2
    ),
    "REMUS": Craft("remus100", 0.02, SMALL, 0.2, [-0.26, 0], [0.26, 1525], 120, 8, 1.5),
}


class Simulated(Robot):
    """The REMUS keeps its depth by its own autopilot."""

    def __init__(self, craft, seed):
        from python_vehicle_simulator import vehicles

        super().__init__(craft, seed)
        self.vehicle = vehicle = getattr(vehicles, craft.name)()
        vehicle.V_c, vehicle.beta_c = 0.25, self.random.uniform(0, 2 * np.pi)
        self.eta, self.nu, self.actuators = np.zeros(6), vehicle.nu.copy(), vehicle.u_actual.copy()
        if craft.name == "remus100":
            self.eta[2] = vehicle.ref_z = vehicle.z_d = 10

    @property
    def state(self):
        return np.r_[self.nu[[0, 1, 5]], self.eta[[0, 1, 5]]]

    def step(self, command, dt):
        from python_vehicle_simulator.lib.gnc import attitudeEuler

        step, vehicle = self.craft.step, self.vehicle
        command = controls = np.r_[command[:-1], command[-1] * self.strength**0.5]
        for _ in range(round(dt / step)):
            if self.craft.name == "remus100":
                plane = vehicle.depthHeadingAutopilot(self.eta, self.nu, step)[1]
                controls = np.insert(command, 1, plane)
            moved = vehicle.dynamics(self.eta, self.nu, self.actuators, controls, step)
            self.nu, self.actuators = moved
            self.eta = attitudeEuler(self.eta, self.nu, step)


if __name__ == "__main__":
    main(__doc__, CRAFT, Simulated, 1)  # the detour was made on seed 0
