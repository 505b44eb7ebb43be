"""Turns a plan into the actions of launch and launch_ros."""

import shlex
from collections.abc import Callable, Mapping, Sequence

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    SetEnvironmentVariable,
    Shutdown,
)
from launch.event_handlers import OnProcessExit
from launch_ros.actions import Node

from launch import Action, Event, LaunchContext, LaunchDescription
from qdob_ros.bringup import shield
from qdob_ros.bringup.steps import LaunchPlan, Step, prefix
from qdob_ros.errors import QdobError
from qdob_ros.parameters.declaration import Parameter

# s before launch turns to SIGTERM, and again before SIGKILL. It is all that `shield` may take.
_SIGNAL_TIMEOUT = str(shield.HANDOVER_TIME + shield.STOPPING_TIME)


def launch_description(
    arguments: Sequence[Parameter], make_plan: Callable[[Mapping[str, str]], LaunchPlan]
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


def _actions(plan: LaunchPlan) -> list[Action]:
    processes = {step.name: _process(step, plan) for step in plan.steps}
    actions = [SetEnvironmentVariable(name, value) for name, value in plan.variables.items()]
    actions.append(LogInfo(msg=f"This run's files go to {plan.folder}"))
    for step in plan.steps:
        followers = [processes[other.name] for other in plan.steps if other.after == step.name]
        if followers or step.required:
            actions.append(_on_exit(step, processes[step.name], followers))
    return actions + [processes[step.name] for step in plan.steps if step.after is None]


def _process(step: Step, plan: LaunchPlan) -> ExecuteProcess:
    options = {
        "output": "both",
        "sigterm_timeout": _SIGNAL_TIMEOUT,
        "sigkill_timeout": _SIGNAL_TIMEOUT,
    }
    if words := prefix(step, plan.folder):
        options["prefix"] = shlex.join(words)
    if not step.package:
        return ExecuteProcess(cmd=[step.executable, *step.arguments], name=step.name, **options)
    return Node(
        package=step.package,
        executable=step.executable,
        exec_name=step.name,
        namespace=plan.namespace,
        remappings=list(step.remappings),
        arguments=list(step.arguments),
        parameters=list(step.parameters),
        **options,
    )


def _on_exit(step: Step, process: ExecuteProcess, followers: list[ExecuteProcess]) -> Action:
    def react(event: Event, context: LaunchContext) -> list[Action]:
        if step.gives_status and event.returncode != 0:
            # Only an exception gives the launch a status. It shuts down in the usual way.
            raise QdobError(f"{step.name} ended with status {event.returncode}.")
        if context.is_shutdown:
            return []
        if step.required or event.returncode != 0:
            return [Shutdown(reason=f"{step.name} ended with status {event.returncode}")]
        return followers

    return RegisterEventHandler(OnProcessExit(target_action=process, on_exit=react))
