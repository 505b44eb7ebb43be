"""The topic and the services of the learned moves."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool, Trigger

from qdob_ros.errors import InputError, QdobError
from qdob_ros.nodes.common.messages import to_time
from qdob_ros.store.store import MoveEvent, Store

_DEPTH = 100


class Moves:
    """Runs on the node's thread."""

    def __init__(
        self,
        node: Node,
        store: Store,
        describe: Callable[[], str],
        save: Callable[[], None],
        paused: Callable[[], AbstractContextManager[Any]] = nullcontext,
    ) -> None:
        """`save` has the store written to its file. While `paused`, no other thread uses it."""
        self._node, self._store, self._describe = node, store, describe
        self._save, self._paused = save, paused
        self._events = node.create_publisher(DiagnosticArray, "~/move", _DEPTH)
        node.create_service(Trigger, "~/list_moves", self._list)
        node.create_service(SetBool, "~/freeze_moves", self._freeze)
        node.create_service(SetParametersAtomically, "~/forget_moves", with_values(self._forget))

    def poll(self) -> None:
        """Publish the runs that have begun or ended."""
        while self._store.events:
            self._events.publish(self._message(self._store.events.popleft()))

    def _message(self, event: MoveEvent) -> DiagnosticArray:
        values: dict[str, object] = {"move": event.move, "run": event.run, "phase": event.phase}
        values["learned"] = str(event.learned).lower()
        if event.phase != "started":
            values["rms_error"] = f"{event.error:.4g}"
        status = DiagnosticStatus(
            name=self._node.get_fully_qualified_name(),
            message=f"move {event.move}, run {event.run}: {event.phase}",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = to_time(event.stamp_ns)
        return message

    def _list(self, _: Any, response: Any) -> Any:
        response.success, response.message = True, self._describe()
        return response

    def _freeze(self, request: Any, response: Any) -> Any:
        self._store.frozen, response.success = request.data, True
        response.message = (
            "What is learned goes on acting, but is no longer updated."
            if request.data
            else "Each run updates what is learned again."
        )
        return response

    def _forget(self, values: dict[str, Any]) -> str:
        number = values.get("move")
        if set(values) != {"move"} or not (number in ("all", "model") or type(number) is int):
            raise InputError("Give the one value `move`: a move's number, `model` or `all`.")
        lines = []
        with self._paused():
            if number != "model":
                count = self._store.forget(None if number == "all" else number)
                lines.append(f"{count} {'move is' if count == 1 else 'moves are'} forgotten.")
            if number == "model" or (number == "all" and (self._store.model or self._store.servos)):
                self._store.put_model(None)
                lines.append("The model is back at the parameter file's from the next move on.")
        self._save()
        return " ".join(lines)


def with_values(act: Callable[[dict[str, Any]], str]) -> Callable[[Any, Any], Any]:
    """Return a callback that gives `act` the request's named values, and reports its answer."""

    def respond(request: Any, response: Any) -> Any:
        try:
            values = {each.name: _value(each) for each in request.parameters}
            response.result.reason, response.result.successful = act(values), True
        except QdobError as error:
            response.result.reason = str(error)
        return response

    return respond


def _value(message: Any) -> Any:
    try:
        value = Parameter.from_parameter_msg(message).value
    except (ValueError, TypeError):
        raise InputError(f"{message.name[:200]} has no valid `type`. 3 is a number.") from None
    return value.tolist() if hasattr(value, "tolist") else value
