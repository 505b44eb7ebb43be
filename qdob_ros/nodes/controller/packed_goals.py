"""An action server whose goals stay serialised, as a raw subscription's messages do.

rclpy turns a goal into Python objects as it takes it, and holds the interpreter meanwhile: for
most of a second, if the trajectory is long. It offers no other way. So this calls the C functions
below it through ctypes, which lets the control loop run during each call.
"""

import ctypes
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rclpy.action import ActionServer
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.type_support import check_for_type_support

_HEADER_BYTES = 64  # room for an rmw_request_id_t, which has 24 or 32 by the distribution
_ID_BYTES = 16  # a goal's UUID, with which the request begins
_TIMEOUT = 2  # RCL_RET_TIMEOUT: the client is slow to be found, after which rclpy goes on too
_QOS = ("goal_service", "result_service", "cancel_service", "feedback_pub", "status_pub")


class _Allocator(ctypes.Structure):
    """rcutils_allocator_t."""

    _fields_ = (("functions_and_state", ctypes.c_void_p * 5),)


class _Bytes(ctypes.Structure):
    """rmw_serialized_message_t."""

    _fields_ = (
        ("buffer", ctypes.c_void_p),
        ("length", ctypes.c_size_t),
        ("capacity", ctypes.c_size_t),
        ("allocator", _Allocator),
    )


class _Response(ctypes.Structure):
    """The response of every action's SendGoal service."""

    _fields_ = (("accepted", ctypes.c_bool), ("sec", ctypes.c_int32), ("nanosec", ctypes.c_uint32))


# A name is also looked up in the libraries that rclpy's own module has loaded.
_ROS = ctypes.CDLL(rclpy_implementation.__file__)
_ROS.rcutils_get_default_allocator.restype = _Allocator
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@dataclass
class PackedGoal:
    """What the server's callbacks get in place of a goal."""

    request: NDArray[np.uint8]

    def take(self) -> NDArray[np.uint8]:
        """Return the serialised SendGoal request, which rclpy would keep long after the goal."""
        request, self.request = self.request, np.zeros(0, np.uint8)
        return request


class _Request(NamedTuple):
    goal_id: Any
    goal: PackedGoal


class PackedGoalServer(ActionServer):
    """As `ActionServer` with its default qualities of service, but each goal is a `PackedGoal`."""

    _handle: Any

    def __init__(
        self, node: Node, action: Any, name: str, execute: Callable[..., Any], **callbacks: Any
    ) -> None:
        super().__init__(node, action, name, execute, **callbacks)
        check_for_type_support(action.Impl.SendGoalService.Request)
        defaults = inspect.signature(ActionServer.__init__).parameters
        profiles = [defaults[f"{part}_qos_profile"].default.get_c_qos_profile() for part in _QOS]
        timeout, clock = defaults["result_timeout"].default, node.get_clock()
        self._handle.destroy_when_not_in_use()
        with node.handle, clock.handle:
            self._handle = _Handle(node.handle, clock.handle, action, name, *profiles, timeout)


class _Handle(rclpy_implementation.ActionServer):
    """rclpy's handle, with the two calls that pass a goal request's header."""

    def take_goal_request(self, request_type: Any) -> tuple[Any, _Request | None]:
        """Return the header and the request, or twice None if there is none."""
        create = ctypes.CFUNCTYPE(ctypes.c_void_p)
        destroy = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
        kind, header = type(request_type), ctypes.create_string_buffer(_HEADER_BYTES)
        message = ctypes.c_void_p(create(_address_in(kind._CREATE_ROS_MESSAGE, None))())
        try:
            if _ROS.rcl_action_take_goal_request(ctypes.c_void_p(self.pointer), header, message):
                _ROS.rcutils_reset_error()
                return None, None
            goal_id = request_type().goal_id
            goal_id.uuid = list(ctypes.string_at(message, _ID_BYTES))
            return header, _Request(goal_id, PackedGoal(_serialized(message, kind._TYPE_SUPPORT)))
        finally:
            destroy(_address_in(kind._DESTROY_ROS_MESSAGE, None))(message)

    def send_goal_response(self, header: Any, response: Any) -> None:
        """Answer the request that came with `header`."""
        answer = _Response(response.accepted, response.stamp.sec, response.stamp.nanosec)
        server = ctypes.c_void_p(self.pointer)
        if code := _ROS.rcl_action_send_goal_response(server, header, ctypes.byref(answer)):
            _ROS.rcutils_reset_error()
            if code != _TIMEOUT:
                raise rclpy_implementation.RCLError(f"Failed to send goal response: code {code}")


def _serialized(message: ctypes.c_void_p, type_support: Any) -> NDArray[np.uint8]:
    """Return the bytes of a C message, or none if there is no memory for them."""
    packed = _Bytes(allocator=_ROS.rcutils_get_default_allocator())
    support = ctypes.c_void_p(_address_in(type_support, None))
    try:
        if _ROS.rmw_serialize(message, support, ctypes.byref(packed)):
            _ROS.rcutils_reset_error()
            return np.zeros(0, np.uint8)
        copy = np.empty(packed.length, np.uint8)
        ctypes.memmove(copy.ctypes.data, packed.buffer, packed.length)
        return copy
    finally:
        _ROS.rcutils_uint8_array_fini(ctypes.byref(packed))
