"""Runs simulator, controller, motion and logger as four processes, and reads their bag back."""

import math
import os
import signal
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger

from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.logs.read import read_log
from qdob_ros.control.parameter_file import dump_config
from qdob_ros.names import CONTROLLER, LOGGED_PARAMETERS
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.simulation.run import Run, steady_periods
from qdob_ros.standalone.domain import private_domain
from qdob_ros.standalone.errors import ProcessError
from qdob_ros.standalone.processes import Processes

_TIMEOUT = 180.0  # s without progress; only a hang takes that long, even on a busy machine


@dataclass(frozen=True)
class Trial:
    """One run of a motion whose period is the config's `qdob.period`."""

    name: str
    """Its namespace, and the name of its folder."""

    config: ControllerConfig
    periods: int
    motion: str = END_EFFECTOR_MOTION
    simulator: Mapping[str, Any] = field(default_factory=lambda: {"lockstep": True})
    """Parameters of the simulator node."""


@dataclass(frozen=True)
class TrialResult:
    """What a trial left in its bag."""

    log: Log

    start: float
    """The log's time at which the motion began, in s."""

    run: Run
    """The same samples from then on, as `qdob simulate` gives them."""

    timing: str
    """The simulator's last words: its rate and the loop delay that it saw."""


def run_trials(
    trials: Sequence[Trial], folder: Path, on_period: Callable[[], object] = lambda: None
) -> list[TrialResult]:
    """Run the trials side by side, in a domain of their own. `on_period` can show progress."""
    with ExitStack() as stack:
        variables = stack.enter_context(private_domain())
        monitor = stack.enter_context(_monitor_node(variables))
        running = []
        for trial in trials:
            processes = stack.enter_context(Processes(folder / trial.name / "logs", variables))
            running.append(_RunningTrial(trial, folder / trial.name, processes, monitor, on_period))
        executor = SingleThreadedExecutor(context=monitor.context)
        executor.add_node(monitor)
        sequences = {each: each.sequence() for each in running}
        while sequences:
            executor.spin_once(timeout_sec=0.05)
            for each in list(sequences):
                if next(sequences[each], None) is None:
                    del sequences[each]
    return [each.result() for each in running]


@contextmanager
def _monitor_node(variables: Mapping[str, str]) -> Iterator[Node]:
    """Give a node in the domain. The middleware reads its settings from our environment."""
    before = dict(os.environ)
    context = rclpy.Context()
    try:
        os.environ.update(variables)
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        yield Node("qdob_trials", context=context, start_parameter_services=False)
    finally:
        context.try_shutdown()
        os.environ.clear()
        os.environ.update(before)


class _RunningTrial:
    """The four processes of one trial."""

    def __init__(
        self,
        trial: Trial,
        folder: Path,
        processes: Processes,
        monitor: Node,
        on_period: Callable[[], object],
    ) -> None:
        self._trial, self._folder, self._processes = trial, folder, processes
        self._monitor, self._on_period = monitor, on_period
        self._status: dict[str, str] = {}
        self._logger_is_known = False
        self._progress_at = time.monotonic()
        self._period = trial.config.qdob.period

        # The simulator is silent at first, and in lockstep for as long as any node needs.
        config = trial.config.replace({"state_timeout": 0.0, "autostart": True})
        file = folder / "parameters.yaml"
        file.write_text(dump_config(config), encoding="utf-8")
        arm = {"config": file, "urdf": config.urdf or STAND_IN_URDF, "motion": trial.motion}
        timing = {**trial.simulator, "duration": trial.periods * self._period, "autostart": False}
        settling_time = (trial.periods - steady_periods(trial.periods)) * self._period
        logging = {"config": file, "output": folder / "report", "settling_time": settling_time}
        start, name = processes.start_node, trial.name
        self._simulator = start("simulator", arm | timing, namespace=name)
        self._controller = start("controller", file=file, namespace=name)
        self._motion = start("motion", arm, namespace=name)
        self._logger = start("logger", logging | {"record": True}, namespace=name)

        self._send_motion = monitor.create_client(Trigger, f"/{name}/qdob_motion/start")
        self._start_arm = monitor.create_client(Trigger, f"/{name}/qdob_simulator/start")
        monitor.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        monitor.create_subscription(
            String, f"/{name}/{LOGGED_PARAMETERS}", self._on_parameters, latched
        )
        monitor.create_subscription(
            Float64MultiArray, f"/{name}/qdob_logger/harmonics", self._on_harmonics, 100
        )

    def sequence(self) -> Iterator[bool]:
        """Take the trial from start to end, yielding whenever it has to wait.

        No state exists until the controller holds the motion, so every run starts alike.
        """
        yield from self._until(self._is_connected, "the nodes to find each other")
        while not self._has_verdict():
            sent = self._send_motion.call_async(Trigger.Request())
            yield from self._until(lambda s=sent: s.done() or self._has_verdict(), "the motion")
            if sent.done() and sent.result().success:
                yield from self._until(self._has_verdict, "the controller to take the motion")
        if self._status["accepted_trajectories"] == "0":
            raise ProcessError(f"the controller refused the motion:\n{self._controller.output()}")
        started = self._start_arm.call_async(Trigger.Request())
        yield from self._until(started.done, "the simulator to start")
        yield from self._until(lambda: self._simulator.status == 0, "the next period")
        for process in (self._motion, self._controller, self._logger):
            process.send_signal(signal.SIGINT)
            yield from self._until(lambda p=process: p.status == 0, f"the {process.name} to stop")

    def result(self) -> TrialResult:
        """Read the bag."""
        log = read_log(self._folder / "report" / "bag")
        trial, sample_time = self._trial, self._trial.config.sample_time
        if log.effort is None or log.reference is None or log.position is None:
            raise ProcessError(f"the controller never drove the arm:\n{self._controller.output()}")
        driven = np.isfinite(log.effort).all(axis=1)
        lacking = round(trial.periods * self._period / sample_time) - int(driven.sum())
        if lacking > 0 and trial.simulator.get("lockstep") and not trial.simulator.get("loss"):
            raise ProcessError(
                f"the logger fell behind and lost {lacking} samples, so the figures would be "
                "wrong. Run again with less load on the machine, or with fewer periods."
            )
        start = float(log.time[driven.argmax()])
        elapsed = log.time[driven] - start
        period_index = np.floor((elapsed + sample_time / 2) / self._period).astype(int)
        run = Run(
            joints=log.joints,
            period=self._period,
            cycles=trial.periods,
            time=elapsed,
            cycle=np.minimum(period_index, trial.periods - 1),
            reference=log.reference[driven],
            position=log.position[driven],
            effort=log.effort[driven],
            disturbance=np.full_like(log.effort[driven], math.nan),
            fault=self._status.get("fault") or None,
        )
        return TrialResult(log, start, run, self._simulator.output().strip().rpartition("]: ")[2])

    def _until(self, condition: Callable[..., bool], what: str) -> Iterator[bool]:
        self._progress_at = time.monotonic()
        while not condition():
            self._processes.check()
            if time.monotonic() - self._progress_at > _TIMEOUT:
                raise ProcessError(
                    f"waited {_TIMEOUT:g} s in vain for {what}. See {self._folder / 'logs'}."
                )
            yield True

    def _is_connected(self) -> bool:
        return (
            bool(self._status)
            and self._send_motion.service_is_ready()
            and self._start_arm.service_is_ready()
            and self._logger_is_known
        )

    def _has_verdict(self) -> bool:
        return any(self._status[f"{how}_trajectories"] != "0" for how in ("accepted", "refused"))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            ours = f"/{self._trial.name}/{CONTROLLER}" in status.name
            if ours and "accepted_trajectories" in values:
                self._status = values

    def _on_parameters(self, _: String) -> None:
        """The controller has answered the logger, so its very first state will reach it too."""
        self._logger_is_known = True

    def _on_harmonics(self, _: Float64MultiArray) -> None:
        self._progress_at = time.monotonic()
        self._on_period()
