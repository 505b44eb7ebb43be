"""qdob_logger: the error's harmonics once a period, a report at the end, and a bag if asked."""

import math
import os
import time
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from control_msgs.msg import JointTrajectoryControllerState
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from qdob_ros.analysis.end_effector import Kinematics, load_model
from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.live import LiveSpectrum
from qdob_ros.analysis.logs.decoding import Decoder
from qdob_ros.analysis.logs.statuses import FaultOnsets, statuses_in
from qdob_ros.analysis.moves import find_moves
from qdob_ros.analysis.report.files import unused_folder, write_report
from qdob_ros.arrays import Array
from qdob_ros.control.parameter_file import load_config
from qdob_ros.errors import ParameterError, QdobError
from qdob_ros.faults import stored_cause
from qdob_ros.names import COMMANDS, CONTROLLER, DIAGNOSTICS, GUARD
from qdob_ros.nodes.common.running import run_node
from qdob_ros.nodes.common.settings import NODE_OPTIONS, read_settings
from qdob_ros.nodes.common.side_node import wall_clock
from qdob_ros.nodes.logger.buffers import TopicBuffers
from qdob_ros.nodes.logger.message_types import definition_of, type_name_of
from qdob_ros.nodes.logger.parameter_mirror import ParameterMirror
from qdob_ros.nodes.logger.recording import Recording
from qdob_ros.nodes.logger.samples import TrackingSample, unbroken_samples
from qdob_ros.parameters.declaration import Kind, Parameter

PARAMETERS = (
    Parameter("config", Kind.TEXT, "", "The controller's parameter file, for period and URDF."),
    Parameter("period", Kind.NUMBER, 0.0, "Until the reference shows another. 0: config's.", "s"),
    Parameter("settling_time", Kind.NUMBER, 30.0, "Left out after the motion changes.", "s"),
    Parameter("output", Kind.TEXT, "", "The run's folder. Unset, a new one in $ROS_HOME/qdob."),
    Parameter("record", Kind.FLAG, False, "Write an MCAP bag."),
)

_TAKE_INTERVAL = 0.1  # s; 50 states at 500 Hz share one wake-up and one decoding
_GRAPH_INTERVAL = 0.5  # s; a new publisher or controller is noticed within that
_LONGEST_LAST_TAKE = 20.0  # s; a publisher that never pauses must not keep the logger from ending
_CLOCK_RESET = 1.0  # s; a shorter step back is a late message, which is dropped
_SHORTEST_PERIOD = 0.01  # s; each period costs a turn of a loop, however few samples it has


class Logger(Node):
    """Follows the controller's state from a process of its own, so control never waits for it."""

    def __init__(self, **options: Any) -> None:
        super().__init__("qdob_logger", **NODE_OPTIONS, **options)
        values = read_settings(self, PARAMETERS)
        config = load_config(values["config"]) if values["config"] else None
        if 0 < values["period"] < _SHORTEST_PERIOD:
            raise ParameterError(
                f"period is {values['period']} s, but must be 0 or at least {_SHORTEST_PERIOD} s."
            )
        self._period = values["period"] or (
            config.parameters.get("qdob.period") if config else None
        )
        source = config.node if config else CONTROLLER
        self._settling_time = values["settling_time"]
        self._output = Path(values["output"] or _default_folder()).expanduser()
        self._live: LiveSpectrum | None = None
        self._origin = 0

        self._harmonics = self.create_publisher(Float64MultiArray, "~/harmonics", 100)
        self._newest = self.create_publisher(Float64MultiArray, "~/newest_harmonics", 100)
        self._buffers = TopicBuffers(self)
        self._states = self._buffers.open(
            JointTrajectoryControllerState, f"{source}/controller_state"
        )
        self._statuses = self._buffers.open(DiagnosticArray, DIAGNOSTICS)
        # DDS announces endpoints in order, so a controller that answers has found those above.
        self._mirror = ParameterMirror(self, source, config.parameters if config else {})
        self._faults = FaultOnsets(*map(self.resolve_topic_name, (source, GUARD)))
        # Building a message object for each state would cost more than all the rest together.
        kind = self._states.message_type
        self._decoder = Decoder(type_name_of(kind), definition_of(kind))
        self._recording = None
        if values["record"]:
            bag = self._folder / "bag"
            commands = config.command_topic if config else COMMANDS
            self._recording = Recording(
                self,
                bag,
                self._buffers,
                (self._states, self._statuses),
                source,
                commands,
                self._mirror.topic,
            )
            self._mirror.on_change = self._recording.add_parameters
            self.get_logger().info(f"Recording to {bag}")
        # Simulated time may stand still or race, and the bag must be flushed all the same.
        steady = wall_clock()
        self.create_timer(_TAKE_INTERVAL, self._take, clock=steady)
        self.create_timer(_GRAPH_INTERVAL, self._watch_graph, clock=steady)

    def finish(self) -> int:
        """Take what is still queued, close the bag and write the report. Return the exit status."""
        self._take(_LONGEST_LAST_TAKE)
        self._mirror.publish()
        if self._recording is not None:
            self._recording.close()
        failed = self._recording is not None and self._recording.failure is not None
        try:
            self._write_report()
        except OSError as error:
            self.get_logger().error(f"Cannot write the report to {self._output}: {error}")
            return 1
        except ParameterError as error:
            self.get_logger().error(str(error))
            return 1
        except QdobError as error:
            self.get_logger().warning(f"No report: {error}")
        return int(failed)

    def destroy_node(self) -> None:
        """Close the subscriptions' node too."""
        if hasattr(self, "_buffers"):
            self._buffers.close()
        super().destroy_node()

    def _take(self, longest: float = 2 * _TAKE_INTERVAL) -> None:
        self._buffers.collect(longest)
        states, statuses = self._states.take(), self._statuses.take()
        if self._recording is not None:
            self._recording.add({self._states.topic: states, self._statuses.topic: statuses})
        for samples in unbroken_samples(self._decoder.decode([data for _, data in states])):
            self._add(samples)
        for status in (x for _, data in statuses if b"qdob_" in data for x in statuses_in(data)):
            if (fault := self._faults.new_fault(status)) and self._live is not None:
                self._live.note_fault(fault, stored_cause(status.values))

    def _add(self, samples: list[TrackingSample]) -> None:
        joints, last_ns, live = samples[-1].joints, samples[-1].stamp_ns, self._live
        if (
            live is None
            or set(live.joints) != set(joints)
            or (last_ns - self._origin) * 1e-9 < live.newest_time - _CLOCK_RESET
        ):
            if live is not None:
                self.get_logger().warning(
                    "The clock went back or the joints changed. Starting anew."
                )
            live = self._live = LiveSpectrum(joints, self._period, self._settling_time)
            self._origin = last_ns
        order = [joints.index(name) for name in live.joints]
        seconds = np.array([sample.stamp_ns - self._origin for sample in samples]) * 1e-9
        signals = np.array([(x.reference, x.error, x.effort) for x in samples])[:, :, order]
        if self._mirror.answered:
            live.set_parameters(self._mirror.values)
        for harmonics in live.add(seconds, *signals.swapaxes(0, 1)):
            self._harmonics.publish(_harmonics_message(harmonics.mean))
            self._newest.publish(_harmonics_message(harmonics.newest))
        if live.period != self._period:
            self._period = live.period
            self.get_logger().info(f"The period of the motion is {live.period:.6g} s.")

    def _watch_graph(self) -> None:
        self._buffers.match_publishers()
        self._mirror.poll()

    def _write_report(self) -> None:
        if self._live is None or not math.isfinite(self._live.newest_time):
            raise QdobError(f"nothing came on {self._states.topic}.")
        self._live.set_parameters(self._mirror.values)
        stretch = self._live.stretch()
        log = replace(stretch.log, source=self._states.topic)
        period, (start, end) = stretch.period, stretch.window or (None, None)
        notes = ["This is the last part of the run. Times count from its start."]
        # Goals need not keep to the period that the parameters name.
        if not stretch.is_settled_motion and find_moves(log, np.zeros(len(log.joints), bool)):
            period = start = end = None
        elif stretch.window is None:
            notes.append(f"The run had not lasted its settling time of {self._settling_time:g} s.")
        run = examine(replace(log, notes=tuple(notes)), period, start, end, self._model(log.joints))
        page = write_report({self._states.topic: run}, self._folder)
        self.get_logger().info(f"Report: {page}")

    def _model(self, joints: tuple[str, ...]) -> Kinematics | None:
        urdf = self._mirror.values.get("urdf")
        if not urdf:
            return None
        try:
            return load_model(urdf, joints)
        except (QdobError, OSError, ImportError) as error:
            self.get_logger().warning(f"The report leaves out the end effector: {error}")
            return None

    @cached_property
    def _folder(self) -> Path:
        """A folder that holds nothing of any other run. It is made on first use."""
        try:
            self._output = unused_folder(self._output, self._output.resolve())
        except OSError as error:
            raise ParameterError(
                f"output is {self._output}, which cannot be made: {error.strerror}. "
                "Name a folder that you may write to."
            ) from error
        return self._output


def _default_folder() -> Path:
    home = Path(os.environ.get("ROS_HOME") or "~/.ros")
    return home / "qdob" / f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{os.getpid()}"


def _harmonics_message(harmonics: Array) -> Float64MultiArray:
    joints, count = harmonics.shape
    message = Float64MultiArray(data=harmonics.ravel().tolist())
    message.layout.dim = [
        MultiArrayDimension(label="joints", size=joints, stride=joints * count),
        MultiArrayDimension(label="harmonics", size=count, stride=count),
    ]
    return message


def main() -> int:
    return run_node(Logger, finish=lambda node, _: node.finish())
