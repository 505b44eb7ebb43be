"""What a user can do to the running simulator: set off hazards, and stop the arm."""

import math
from dataclasses import replace

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from qdob_ros.errors import ParameterError
from qdob_ros.nodes.simulator.parameters import HAZARDS, PROTECTIVE_STOP, RELEASE_STOP
from qdob_ros.simulation.hazards import Hazard, parse_hazards
from qdob_ros.simulation.rig import Rig


class HazardParameter:
    """Keeps the rig's hazards as the `hazards` parameter says.

    Their times count from when it was set, or from `start` if that is later. One with no times at
    all does not wait for that.
    """

    def __init__(self, node: Node, rig: Rig, text: str) -> None:
        self._rig, self._log = rig, node.get_logger()
        self._started = False
        self._waiting: list[Hazard] = []
        self._added: list[tuple[Hazard, Hazard]] = []  # as the user wrote it, and on the rig's time
        self._replace(text)
        if not node.has_parameter(HAZARDS.name):
            node.declare_parameter(HAZARDS.name, text)
        node.add_on_set_parameters_callback(self._on_set)

    def start(self) -> None:
        """Note that the arm is driven."""
        self._started = True
        while self._waiting:
            self._add(self._waiting.pop(0))

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            for name in {parameter.name for parameter in parameters} - {HAZARDS.name}:
                raise ParameterError(f"{name} is read only at the start. Only hazards may change.")
            for parameter in parameters:
                self._replace(HAZARDS.checked(HAZARDS.name, parameter.value, 0))
                self._log.info(f"Hazards: {parameter.value or 'none'}.")
        except ParameterError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _replace(self, text: str) -> None:
        """End what the text no longer has, and leave alone what it has and is not yet over."""
        wanted = parse_hazards(text)
        for hazard in wanted:
            hazard.columns(self._rig.arm)
        earlier, self._added, self._waiting = self._added, [], []
        for written, timed in earlier:
            if written in wanted and self._rig.has(timed):
                wanted.remove(written)
                self._added.append((written, timed))
            else:
                self._rig.remove(timed)
        for hazard in wanted:
            if self._started or (hazard.at, hazard.duration) == (0, math.inf):
                self._add(hazard)
            else:
                self._waiting.append(hazard)

    def _add(self, hazard: Hazard) -> None:
        timed = replace(hazard, at=hazard.at + max(self._rig.time, 0))
        self._rig.add(timed)
        self._added.append((hazard, timed))


def serve_protective_stop(node: Node, rig: Rig) -> None:
    """Offer the services that close the brakes and open them again."""

    def stop(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        rig.protective_stop()
        response.success, response.message = True, f"The brakes are closed until ~/{RELEASE_STOP}."
        node.get_logger().warning(f"Protective stop. {response.message}")
        return response

    def release(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = True
        response.message = "The stop is released." if rig.stopped else "There was no stop."
        rig.release_stop()
        node.get_logger().info(response.message)
        return response

    node.create_service(Trigger, f"~/{PROTECTIVE_STOP}", stop)
    node.create_service(Trigger, f"~/{RELEASE_STOP}", release)
