"""Runs the torque test sample by sample: applies the pulses, and stops if the arm goes too far."""

from collections.abc import Generator, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.commissioning.fit import LONGEST_DELAY
from qdob_ros.commissioning.joint_test import LONGEST_RAMP, JointSetup, JointTest
from qdob_ros.commissioning.pulses import Response
from qdob_ros.commissioning.verdict import Diagnosis, Verdict, judge
from qdob_ros.control.setup_checks import completed_model
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.sensing.state_gate import StateGate
from qdob_ros.trajectory.limits import Limits
from qdob_ros.units import Units

Result = TypeVar("Result")
_Samples = Generator[float, None, Result]
"""Yields the tested joint's effort in N·m for each state."""

_LISTENING = 0.2  # s at rest before the first pulse, which show the noise of the positions
_LISTENING_SAMPLES = 40  # at least; the gate needs 31 to tell the rate
_NOISIEST = 0.1  # of the travel; a position that ranges over more is not at rest
_STILL = 2e-5  # rad in `_REST`, which is under 1 mrad/s
_REST = 0.03  # s for which the arm must be still before the next pulse
_LONGEST_SETTLING = 5.0  # s; an arm in a sling swings for a while
_LONGEST_GAP = 3.5  # samples between states in a pulse; after a longer one the pulse is cut short
_ATTEMPTS = 5  # at one pulse


class _StopError(Exception):
    """Ends the test, with the cause and the way out."""


def chosen_joints(config: ControllerConfig, joints: Sequence[str] | None) -> tuple[str, ...]:
    """Return the joints to test, or raise `ParameterError` for one that the arm does not have."""
    for joint in joints or ():
        if joint not in config.joints:
            raise ParameterError(
                f"There is no joint {joint!r} to test. Choose from {', '.join(config.joints)}."
            )
    return tuple(joints or config.joints)


class TorqueTest:
    """Answer each joint state with `step`, until `done`. From then on the effort is zero."""

    def __init__(
        self,
        config: ControllerConfig,
        model: ArmModel | None,
        joints: Sequence[str] | None,
        travel: float,
    ) -> None:
        """Test `joints`, or all. No joint may get farther than `travel` in rad from its start.

        A prismatic joint gets `units.METRES_PER_RADIAN` times that, in m.
        """
        self.config, self._model = config, completed_model(config, model)
        self.joints = chosen_joints(config, joints)
        self._limits = Limits.of(config, model)
        self._travel = travel * self._limits.scale
        self.gate = StateGate(config.sample_time, self._limits, config.even_sampling, True)
        """It skips no state, as a pulse is meant to jolt, and has to end on time."""
        self._controllers_gate = StateGate(config.sample_time, self._limits, config.even_sampling)
        self.verdicts: dict[str, Verdict] = {}
        self.masses: Array | None = None
        """The mass matrix of the links and the payload at the pose of the test, in kg·m².

        The rotors may be a guess, so they are left out: no sound joint is lighter than this.
        """
        self.problem: str | None = None
        """Why the test was stopped, if not for a joint's finding."""
        self.done = False
        self.went_too_far = False
        """Whether the arm has left its travel, so that zero torque may not stop it."""
        self.connected = True
        """Whether efforts reach the arm. Until they do, the test only watches its travel."""
        self._origin = self._noise = np.zeros(len(config.joints))
        self._index = config.joints.index(self.joints[0])
        self._samples = self._run()

    @property
    def joint(self) -> str:
        """The joint whose turn it is."""
        return self.config.joints[self._index]

    @property
    def passed(self) -> bool:
        """Whether every joint has been tested, and is ok."""
        fine = [verdict.finding is Diagnosis.OK for verdict in self.verdicts.values()]
        return not self.problem and sum(fine) == len(self.joints)

    def units(self, joint: str) -> Units:
        """Return the words for the units of a joint."""
        return self._limits.units(self.config.joints.index(joint))

    def step(self, stamp_ns: int, position: ArrayLike) -> Array | None:
        """Return the efforts in N·m for positions in rad, or None if the state is of no use."""
        admitted, effort = self.gate.admit(stamp_ns, position), np.zeros(len(self._noise))
        self._controllers_gate.admit(stamp_ns, position)
        if cause := self.gate.cause or self._controllers_gate.cause:
            self.stop(cause)
        if admitted and not self.done:
            try:
                self._watch()
                value = next(self._samples)
                effort[self._index] = value
            except StopIteration:
                self.done = True
            except _StopError as error:
                self.stop(str(error))
        return effort if admitted or self.done else None

    def stop(self, problem: str) -> None:
        """End the test early."""
        if not self.done:
            self.done, self.problem = True, problem

    def _watch(self) -> None:
        gate = self.gate
        gate.measure()
        # A broadcaster's very first state may be stale.
        if gate.admitted <= 2:
            self._origin = gate.position
        excess = np.abs(gate.position - self._origin) - self._travel
        if excess.max() > 0:
            self.went_too_far, joint = True, excess.argmax()
            raise _StopError(
                f"{self.config.joints[joint]} has moved more than {self._travel[joint]:g} "
                f"{self._limits.units(joint).position}, the test's travel. Support the arm so that "
                "it stays put with zero torque. If it does, raise the travel."
            )
        if problem := gate.problem(strict=gate.admitted > _LISTENING_SAMPLES):
            raise _StopError(problem)

    def _run(self) -> _Samples[None]:
        while not self.connected:
            yield 0.0
        yield from self._listen()
        config, model, pose = self.config, self._model, self.gate.position
        inertias, load = config.gains.inertia, np.zeros(len(pose))
        rotors = config.model.rotor_inertia
        links = model.mass_matrix(pose) - np.diag(rotors) if model else None
        if model and links is not None and np.linalg.eigvalsh(links)[0] > 0:
            self.masses, inertias = links, np.diag(links) + rotors
            load = load if config.carries_own_weight else model.gravity(pose)
        highest = np.minimum(self._limits.effort, LONGEST_RAMP * self._limits.effort_rate)
        for joint in self.joints:
            index = self._index = config.joints.index(joint)
            setup = JointSetup(
                index=index,
                sample_time=config.sample_time,
                effort_limit=highest[index],
                effort_rate=self._limits.effort_rate[index],
                nominal_inertia=config.gains.inertia[index],
                link_inertias=inertias,
                load=load[index],
                noise=self._noise,
                travel=self._travel[index],
                prismatic=self._limits.prismatic,
            )
            pulses = JointTest(setup).run()
            try:
                commands = next(pulses)
                while True:
                    commands = pulses.send((yield from self._respond(commands)))
            except StopIteration as end:
                self.verdicts[joint] = judge(config, setup, end.value, self.masses)
            if self.verdicts[joint].finding is not Diagnosis.OK:
                return

    def _listen(self) -> _Samples[None]:
        """Let the arm settle on its support, and note how much each position wavers there."""
        count = max(round(_LISTENING / self.config.sample_time), _LISTENING_SAMPLES)
        deadline = self.gate.time + _LONGEST_SETTLING
        while self.gate.time < deadline:
            positions = []
            for _ in range(count):
                positions.append(self.gate.position)
                yield 0.0
            # Noise goes to and fro, and leaves the mean where it is.
            first, second = (np.mean(half, axis=0) for half in np.array_split(positions, 2))
            self._noise = np.ptp(positions, axis=0)
            moving = np.abs(second - first) > np.maximum(self._noise / 10, _STILL)
            moving |= self._noise > _NOISIEST * self._travel
            if not moving.any():
                return
        raise self._restless(int(moving.argmax()))

    def _respond(self, commands: Array) -> _Samples[Response]:
        """Apply a pulse until the states have come evenly through it."""
        longest_gap = _LONGEST_GAP * self.config.sample_time
        for _ in range(_ATTEMPTS):
            # Working out this pulse may have taken a while, so it begins on a new state.
            yield 0.0
            response = yield from self._record(commands)
            if np.all(np.diff(response.time)[response.effort[:-1] != 0] < longest_gap):
                return response
        raise _StopError(
            f"The joint states had a gap in {_ATTEMPTS} pulses in a row. Give ros2_control and "
            "this test real-time priority, and move other work off this host."
        )

    def _record(self, commands: Array) -> _Samples[Response]:
        gate, step, index = self.gate, self.config.sample_time, self._index
        began, window = gate.time, max(round(_REST / step), len(commands), 2)
        times, efforts, positions = [], [], []
        while True:
            times.append(gate.time - began)
            sample = round(times[-1] / step)
            if sample and gate.elapsed >= _LONGEST_GAP * step:
                commands = commands[:sample]
            efforts.append(float(commands[sample]) if sample < len(commands) else 0.0)
            positions.append(gate.position)
            if sample >= len(commands) + LONGEST_DELAY:
                moving = self._moving(np.array(positions[-window:]))
                if not moving.any():
                    break
                if times[-1] > _LONGEST_SETTLING:
                    raise self._restless(int(moving.argmax()))
            yield efforts[-1]
        travel = np.array(positions) - positions[0]
        reach = np.abs(travel).max(axis=0)
        way = np.sign(travel.max(axis=0) + travel.min(axis=0))
        room = self._travel - way * (gate.position - self._origin)
        return Response(
            time=np.array(times),
            effort=np.array(efforts),
            travel=travel[:, index],
            reach=reach,
            headroom=float(np.min(room / np.maximum(reach, _STILL))),
            resolution=gate.encoders.resolution,
        )

    def _moving(self, positions: Array) -> Array:
        """Tell it for each joint. One that rests on the edge of a count may waver across it."""
        spread, steps = np.ptp(positions, axis=0), np.abs(np.diff(positions, axis=0))
        wavering = (spread <= steps.max(axis=0)) & (steps.sum(axis=0) > 2 * spread)
        return (spread > np.maximum(1.5 * self._noise, _STILL)) & ~wavering

    def _restless(self, index: int) -> _StopError:
        return _StopError(
            f"{self.config.joints[index]} did not come to rest within {_LONGEST_SETTLING:g} s. "
            "Support the arm firmly, and keep your hands off it."
        )
