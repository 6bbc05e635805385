"""What every node has: checked parameters, diagnostics and a clean way to run and leave."""

from __future__ import annotations

import math
import signal
import sys
import time
from array import array
from collections.abc import Callable
from typing import Any, NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from dknd_ros.data.readings import DataError
from dknd_ros.parameters import NODES, Parameter, ParameterError, resolve

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# A node that starts late gets a history to predict from at once.
SAMPLES = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
GRACE = 3.0  # s that a problem may last, as at start-up, before it is logged


class Health(NamedTuple):
    summary: str  # for when there is no problem
    problems: dict[str, str]  # sentences, each under a key that stays the same while it lasts
    values: dict[str, object]


class DkndNode(Node):
    def __init__(self, name: str, role: str = "") -> None:
        """role says whose parameters it takes, if not those of its name."""
        role = role or name
        super().__init__(name)
        # Private, but the public way to see undeclared parameters cannot take an empty list.
        given = {key: parameter.value for key, parameter in self._parameter_overrides.items()}
        given = {k: list(v) if isinstance(v, (array, tuple)) else v for k, v in given.items()}
        try:
            self.settings = resolve(role, given)
        except ParameterError as error:
            if given.keys() - {"use_sim_time"}:
                raise
            hint = "No config has reached this node: check its path, and the name of its section."
            raise ParameterError(f"{error} {hint}") from error
        for name, parameter in NODES[role].items():
            value = self.settings[name]
            descriptor = _descriptor(parameter)
            self.declare_parameter(name, None if value == [] else value, descriptor, True)
        self.log = self.get_logger()
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._problems: dict[str, float] = {}  # when each is next logged
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.every(1.0, self._diagnose)

    def now(self) -> int:
        """ROS time, in ns."""
        return self.get_clock().now().nanoseconds

    def every(self, seconds: float, callback: Callable[[], Any]) -> None:
        """A timer on the wall clock, which runs on when simulated time stands still."""
        self.create_timer(seconds, callback, clock=self._steady)

    def health(self) -> Health:
        raise NotImplementedError

    def close(self) -> None:
        """Called once before the node leaves, while it can still publish."""

    def _diagnose(self) -> None:
        summary, problems, values = self.health()
        if self.get_parameter("use_sim_time").value and not self.now():
            problems = {"clock": "use_sim_time is set, but /clock is silent", **problems}
        now = time.monotonic()
        self._problems = {key: self._problems.get(key, now + GRACE - 0.5) for key in problems}
        for key, due in self._problems.items():
            if due <= now:
                self.log.warning(problems[key])
                self._problems[key] = now + 60
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if problems else DiagnosticStatus.OK,
            name=f"dknd: {self.get_fully_qualified_name()}",
            message="; ".join(problems.values()) or summary,
            hardware_id=self.get_namespace(),
            values=[
                KeyValue(key=key, value=f"{value:.4g}" if isinstance(value, float) else str(value))
                for key, value in values.items()
            ],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)


def _descriptor(parameter: Parameter) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=parameter.description,
        additional_constraints=parameter.expected,
        read_only=True,
        dynamic_typing=parameter.many,  # an empty list has no type
    )
    low, high = parameter.limits
    if parameter.kind is int:
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    elif parameter.kind is float and not parameter.many and low > -math.inf:
        top = min(high, sys.float_info.max)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=top)]
    return descriptor


def _endings() -> list[int]:
    """The signals that would end this process and can be caught, other than those of a crash."""
    listed = "INT TERM HUP QUIT ABRT USR1 USR2 ALRM VTALRM PROF XCPU IO PWR STKFLT"
    names = listed.split()
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # under nohup
        names.remove("HUP")
    numbers = [getattr(signal, f"SIG{name}") for name in names if hasattr(signal, f"SIG{name}")]
    if sys.platform == "linux":
        numbers += range(signal.SIGRTMIN, signal.SIGRTMAX + 1)
    return numbers


def run(node_type: type[DkndNode]) -> None:
    """Spin a node until a signal ends it, then close it. A wrong setting gives one sentence."""
    name, stop, endings = node_type.__name__.lower(), [], _endings()
    for number in endings:
        signal.signal(number, lambda *_: stop.append(True))
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # its types are not public
        hint = "in YAML, signals inside [ ] need quotes, and a list cannot mix 1 with 0.5"
        sys.exit(f"{name}: ROS could not read its arguments or parameters: {error} ({hint})")
    node, executor = None, SingleThreadedExecutor()
    try:
        node = node_type()  # type: ignore[call-arg]
        executor.add_node(node)
        while not stop:
            executor.spin_once(0.25)
    except (ParameterError, DataError) as error:
        if not stop:  # or the signal may be its cause
            sys.exit(f"{name}: {error}")
    except ExternalShutdownException:
        pass
    finally:
        for number in endings:
            signal.signal(number, signal.SIG_IGN)  # launch passes on a Ctrl-C that we already got
        if node:
            node.close()
            executor.shutdown()
            node.destroy_node()
        rclpy.try_shutdown()
