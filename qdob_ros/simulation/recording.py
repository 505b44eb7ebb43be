"""Collects a simulated run, sample by sample."""

import math
from itertools import compress

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.faults import Cause
from qdob_ros.simulation.rig import Rig
from qdob_ros.simulation.run import Aftermath, Run


class Recording:
    """One row for each sample. That of a lost state has only what the arm really did."""

    def __init__(self, rig: Rig, controller: JointController, samples: int) -> None:
        self.due_times = np.arange(samples) * rig.sample_time_ns / 1e9
        """In s."""

        self._arm, self._controller = rig.arm, controller
        self._time = np.full(samples, np.nan)
        self._speed = np.ones(samples)
        signals = np.full((6, samples, len(rig.arm.joints)), np.nan)
        self._reference, self._position, self._effort, self._disturbance = signals[:4]
        self._true_position, self._true_velocity = signals[4:]
        self._fault: str | None = None
        self._fault_time: float | None = None
        self._cause: Cause | None = None
        self._stop_time: float | None = None
        self._was_reset = False

    def note_arm(self, index: int) -> None:
        """Note what the arm really does."""
        self._true_position[index] = self._arm.position
        self._true_velocity[index] = self._arm.velocity

    def note_answer(
        self, index: int, time: float, reference: Array, position: Array, effort: Array | None
    ) -> None:
        """Note a state that reached the controller, in s and rad, and its command in N·m."""
        self._time[index], self._reference[index], self._position[index] = time, reference, position
        self._disturbance[index] = self._controller.disturbance
        self._speed[index] = self._controller.speed
        if effort is not None:
            self._effort[index] = effort

    def note_fault(self, time: float) -> None:
        """Follow the first fault until it is reset, and the first request for the stop."""
        fault = self._controller.fault
        if self._stop_time is None and self._controller.stop_wanted:
            self._stop_time = time
        if not fault:
            self._was_reset = self._fault is not None
            return
        if self._fault is None:
            self._fault_time, self._cause = time, self._controller.torque.cause
        if not self._was_reset:
            self._fault = fault

    def run(self, period: float, cycles: int, upset_at: float | None) -> Run:
        """Return the whole run. `upset_at` is when its aftermath begins in s, if it has one."""
        seen = np.isfinite(self._time)
        return Run(
            joints=self._arm.joints,
            period=period,
            cycles=cycles,
            time=self._time[seen],
            cycle=np.floor(self.due_times[seen] / period + 1e-9).astype(int),
            reference=self._reference[seen],
            position=self._position[seen],
            effort=self._effort[seen],
            disturbance=self._disturbance[seen],
            speed=self._speed[seen],
            fault=self._fault,
            fault_time=self._fault_time,
            fault_cause=self._cause,
            notices=tuple(self._controller.notices),
            true_position=self._true_position[seen],
            true_velocity=self._true_velocity[seen],
            stop_time=self._stop_time,
            aftermath=None if upset_at is None else self._aftermath(upset_at),
            prismatic_joints=tuple(compress(self._arm.joints, self._arm.turn != math.tau)),
        )

    def _aftermath(self, since: float) -> Aftermath | None:
        after = self.due_times >= since - 1e-9
        if not after.any():
            return None
        position, velocity = self._true_position[after], self._true_velocity[after]
        return Aftermath(since, abs(velocity).max(axis=0), abs(position - position[0]).max(axis=0))
