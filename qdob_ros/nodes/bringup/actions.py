"""Turns a plan into the actions of launch and launch_ros."""

import shlex
import signal
import sys
from collections.abc import Callable, Mapping, Sequence

from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    SetEnvironmentVariable,
    Shutdown,
)
from launch.event_handlers import OnProcessExit, OnShutdown
from launch.events import matches_action
from launch.events.process import SignalProcess
from launch_ros.actions import Node

from launch import Action, Event, LaunchContext, LaunchDescription
from qdob_ros.control.parameter import Parameter
from qdob_ros.nodes.bringup import shield
from qdob_ros.nodes.bringup.steps import Plan, Step


def launch_description(
    arguments: Sequence[Parameter], make_plan: Callable[[Mapping[str, str]], Plan]
) -> LaunchDescription:
    """Declare the arguments, and start what `make_plan` makes of their values."""
    declarations = [
        DeclareLaunchArgument(
            row.name, default_value=_as_text(row.default), description=row.description
        )
        for row in arguments
    ]
    start = OpaqueFunction(function=lambda now: _actions(make_plan(now.launch_configurations)))
    return LaunchDescription([*declarations, start])


def _as_text(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _actions(plan: Plan) -> list[Action]:
    processes = {step.name: _process(step, plan.namespace) for step in plan.steps}
    actions = [SetEnvironmentVariable(name, value) for name, value in plan.environment.items()]
    actions.append(LogInfo(msg=f"This run's files go to {plan.folder}"))
    for step in plan.steps:
        followers = [processes[other.name] for other in plan.steps if other.after == step.name]
        if followers or step.vital:
            actions.append(_on_exit(step, processes[step.name], followers))
        if step.outlives:
            actions += _stop_after(processes[step.name], processes[step.outlives])
    return actions + [processes[step.name] for step in plan.steps if step.after is None]


def _process(step: Step, namespace: str) -> ExecuteProcess:
    options = {"output": "both", "sigterm_timeout": str(step.patience)}
    if step.outlives:
        options["prefix"] = shlex.join([sys.executable, "-m", shield.__name__])
        options["sigkill_timeout"] = str(step.patience)
    if not step.package:
        return ExecuteProcess(cmd=[step.executable, *step.arguments], name=step.name, **options)
    return Node(
        package=step.package,
        executable=step.executable,
        exec_name=step.name,
        namespace=namespace,
        arguments=list(step.arguments),
        parameters=list(step.parameters),
        **options,
    )


def _on_exit(step: Step, process: ExecuteProcess, followers: list[ExecuteProcess]) -> Action:
    def react(event: Event, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if step.vital or event.returncode != 0:
            return [Shutdown(reason=f"{step.name} ended with status {event.returncode}")]
        return followers

    return RegisterEventHandler(OnProcessExit(target_action=process, on_exit=react))


def _stop_after(shielded: ExecuteProcess, first: ExecuteProcess) -> list[Action]:
    """Stop `shielded` once the launch is ending and `first` has ended, or never began."""

    def release(*_: object) -> list[Action]:
        if _is_running(first) or not _is_running(shielded):
            return []
        event = SignalProcess(
            signal_number=signal.SIGTERM, process_matcher=matches_action(shielded)
        )
        return [EmitEvent(event=event)]

    def on_exit(_: Event, context: LaunchContext) -> list[Action]:
        return release() if context.is_shutdown else []

    return [
        RegisterEventHandler(OnShutdown(on_shutdown=release)),
        RegisterEventHandler(OnProcessExit(target_action=first, on_exit=on_exit)),
    ]


def _is_running(process: ExecuteProcess) -> bool:
    return "pid" in (process.process_details or {}) and process.return_code is None
