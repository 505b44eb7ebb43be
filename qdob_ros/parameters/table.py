"""Every parameter, declared once. The node, the file reader and the manual all use this table."""

import math

from qdob_ros.observer.parameters import MAX_LEAD, MAX_ORDER, MAX_STAGES
from qdob_ros.parameters.declaration import Column, Kind, Parameter
from qdob_ros.parameters.node_table import NODE_PARAMETERS

FORMAT = 1
"""Version of the parameter file."""

SEPARATION = "qdob.separation_frequency"
"""The one parameter whose default follows from another."""

# fmt: off
_LOOP = (
    Parameter("format", Kind.WHOLE, FORMAT, "Version of the parameter file.",
              lowest=1, highest=FORMAT),
    Parameter("joints", Kind.NAMES, None,
              "The joints, in the order of the effort controller's `joints`."),
    Parameter("sample_time", Kind.NUMBER, None, "T, the time between joint states.",
              unit="s", lowest=1e-5, highest=1),
    Parameter("even_sampling", Kind.FLAG, False,
              "The drives sample on an even clock and only the stamps jitter. If it is false, the "
              "controller finds that out from the positions, once the arm moves."),
    Parameter("loop_delay", Kind.WHOLE, 2,
              "d: the command for state k acts from k + d to k + d + 1. 0 in the paper.",
              unit="samples", highest=50, live=True),
    Parameter("delay_spread", Kind.WHOLE, 1,
              "How much later than `loop_delay` some commands act. `qdob tune` allows for that.",
              unit="samples", lowest=1, highest=50),
    Parameter("observer", Kind.TEXT, "qdob", "The disturbance observer behind the PD law.",
              choices=("qdob", "dob", "none"), live=True),
    Parameter("verify_stability", Kind.FLAG, True,
              "Refuse a start or a change that fails the stability test.", live=True),
    Parameter("urdf", Kind.TEXT, "",
              "The arm's URDF, as a path or `package://qdob_ros/config/NAME`. It gives joint "
              "limits, the coupled stability test and model feedforward."),
    Parameter("carries_own_weight", Kind.FLAG, False,
              "The arm adds the torque against gravity itself, as UR's and Franka's do. Then "
              "no command and no check of ours uses the URDF's gravity."),
    Parameter("feedforward.gravity", Kind.FLAG, False,
              "Add the URDF's gravity torque. Leave it off if the arm does that itself."),
    Parameter("feedforward.dynamics", Kind.FLAG, False,
              "Feed forward the URDF's inertial and Coriolis torques in place of M times the "
              "acceleration, and let the observers work on the tracking error."),
    Parameter("feedforward.friction", Kind.FLAG, True,
              "Feed forward the friction in `model`, at the reference's velocity."),
    Parameter("feedback.mass_matrix", Kind.FLAG, False,
              "Take each joint's feedback over its nominal inertia as an acceleration, and turn "
              "that into efforts by the model's mass matrix. The gains then suit every pose."),
    Parameter("learn_model", Kind.FLAG, False,
              "Learn the arm's masses, friction, ripple and payload from all free motion, and "
              "feed them forward. It acts with `qdob.compensate`.", live=True),
    Parameter("initial_effort", Kind.CHOICE_OR_NUMBERS, "",
              "The effort that carries the arm at activation, unless the fallback tells its own: "
              "the URDF's gravity, the last command, zero, or a list. Unset, it is the last "
              "command, or else zero.",
              unit="N·m", lowest=-1e6, highest=1e6, choices=("", "model", "last", "zero")),
    Parameter("oscillation_threshold", Kind.NUMBER, 0.15,
              "Share of the effort limit at which a growing oscillation is a fault. "
              "0 turns it off.", highest=1, live=True),
    Parameter("contact_force", Kind.NUMBER, 100.0,
              "A larger force on the arm that the model does not explain is a fault, and the arm "
              "gives way. It needs `urdf`. `.inf` turns the check off.",
              unit="N", lowest=1e-3, highest=math.inf, live=True),
    Parameter("allow_partial_joints_goal", Kind.FLAG, False,
              "Take a trajectory that names only some joints. The others hold their position.",
              live=True),
    Parameter("slow_to_fit", Kind.FLAG, False,
              "Slow a move that passes a limit of velocity, acceleration or effort, to a tenth of "
              "its speed at most, instead of refusing it.", live=True),
)

_OBSERVERS = (
    Parameter("qdob.period", Kind.NUMBER, None,
              "L, the disturbance's period. A live change keeps L·ρ, unless ρ changes with it.",
              unit="s", lowest=1e-4, highest=3600, live=True),
    Parameter(SEPARATION, Kind.NUMBERS, None,
              "ρ, half the width of each suppressed band, below π/L. Unset, it is π/(2L).",
              unit="rad/s", lowest=1e-6, highest=1e5, live=True),
    Parameter("qdob.harmonic_cutoff", Kind.NUMBER, 50.0,
              "ω_a: harmonics below it are suppressed.",
              unit="rad/s", lowest=1e-3, highest=1e6, live=True),
    Parameter("qdob.inverse_model_cutoff", Kind.NUMBERS, 100.0,
              "ω_b, the inverse model's low-pass cutoff. Without a lead, keep it above ω_a.",
              unit="rad/s", lowest=1e-3, highest=1e6, live=True),
    Parameter("qdob.stages", Kind.WHOLE, 3, "l, the stages of the linear-phase filter.",
              lowest=1, highest=MAX_STAGES, live=True),
    Parameter("qdob.max_order", Kind.WHOLE, 256, "N_max, the highest order of a stage.",
              lowest=1, highest=MAX_ORDER, live=True),
    Parameter("qdob.compensate", Kind.FLAG, True, "μ. False only estimates the disturbance.",
              live=True),
    Parameter("qdob.aperiodic_cutoff", Kind.NUMBERS, 0.0,
              "Cutoff of a first-order observer beside the QDOB, for what does not repeat. "
              "0 turns it off.", unit="rad/s", highest=1e5, live=True),
    Parameter("qdob.lead", Kind.WHOLE, 0,
              "How much earlier in the next period a correction acts, to offset the loop's lag.",
              unit="samples", highest=MAX_LEAD, live=True),
    Parameter("qdob.learn_only_recurring", Kind.FLAG, False,
              "Once settled, learn a large disturbance only when it comes a second time."),
    Parameter("qdob.learn_moves", Kind.FLAG, False,
              "Recognise a goal or a trajectory that comes again, and learn it from run to run.",
              live=True),
    Parameter("qdob.follow_period", Kind.FLAG, False,
              "Take the period from each periodic trajectory, and keep what was learned "
              "through pauses and changes of speed."),
    Parameter("qdob.track_period", Kind.FLAG, False,
              "Estimate the period of an outside disturbance, within 5 % of `qdob.period`."),
    Parameter("qdob.warm_start", Kind.TEXT, "",
              "File in which what was learned is kept across restarts."),
    Parameter("dob.cutoff", Kind.NUMBER, 50.0, "Cutoff of the conventional observer.",
              unit="rad/s", lowest=1e-3, highest=1e5, live=True),
)

_JOINTS = (
    Parameter("gains.{joint}.kp", Kind.NUMBER, None, "K_p, the proportional gain.",
              unit="N·m/rad", highest=1e7, live=True),
    Parameter("gains.{joint}.kd", Kind.NUMBER, None, "K_d, the derivative gain.",
              unit="N·m·s/rad", highest=1e6, live=True),
    Parameter("gains.{joint}.inertia", Kind.NUMBER, None, "M, the nominal inertia.",
              unit="kg·m²", lowest=1e-9, highest=1e5, live=True),
    Parameter("gains.{joint}.derivative_cutoff", Kind.NUMBER, 200.0,
              "G, the cutoff of the pseudo-differentiation.",
              unit="rad/s", lowest=1e-3, highest=1e6, live=True),
    Parameter("limits.{joint}.effort", Kind.NUMBER, None,
              "The largest effort. The URDF's holds too.", unit="N·m", lowest=1e-6),
    Parameter("limits.{joint}.effort_rate", Kind.NUMBER, math.inf,
              "The fastest change of effort.", unit="N·m/s", lowest=1e-6),
    Parameter("limits.{joint}.position_error", Kind.NUMBER, math.inf,
              "A larger tracking error is a fault.", unit="rad", lowest=1e-6),
    Parameter("limits.{joint}.velocity", Kind.NUMBER, math.inf,
              "A faster trajectory is refused. The URDF's limit holds too.",
              unit="rad/s", lowest=1e-6),
    Parameter("limits.{joint}.acceleration", Kind.NUMBER, math.inf,
              "A trajectory that accelerates harder is refused. Streams, and the corners between "
              "lines, are kept within it instead.", unit="rad/s²", lowest=1e-6),
    Parameter("limits.{joint}.blocking_effort", Kind.NUMBER, 0.0,
              "A joint that stands still with this much more than its load is blocked, which is "
              "a fault. 0 finds a value from its inertia and friction. `.inf` turns the check off.",
              unit="N·m", highest=math.inf, live=True),
    Parameter("limits.{joint}.continuous", Kind.FLAG, False,
              "The joint turns endlessly, so it takes the short way to a trajectory. "
              "A URDF says this by itself."),
)

_MODEL = (
    Parameter("payload.mass", Kind.NUMBER, 0.0,
              "A point mass at the tool link that the URDF leaves out.", unit="kg", highest=1e4,
              live=True),
    Parameter("payload.center", Kind.ROWS, "", "Where that mass is, in the tool link's frame.",
              columns=tuple(Column(f"{axis} in m", -10, 10) for axis in "xyz"), live=True),
    Parameter("model.{joint}.rotor_inertia", Kind.NUMBER, 0.0,
              "The inertia that the URDF leaves out: the rotor's, times the gear ratio squared.",
              unit="kg·m²", highest=1e5),
    Parameter("model.{joint}.coulomb_friction", Kind.NUMBER, 0.0,
              "The effort that friction takes at any speed.", unit="N·m", highest=1e6),
    Parameter("model.{joint}.viscous_friction", Kind.NUMBER, 0.0,
              "The effort that it takes besides, over the speed.", unit="N·m·s/rad", highest=1e6),
    Parameter("model.{joint}.encoder_step", Kind.NUMBER, 0.0,
              "One count of the encoder, or the count that would be as noisy as it is. 0 is "
              "unknown. `qdob tune` bounds the gains by it.", unit="rad", highest=1),
    Parameter("model.{joint}.learned", Kind.ROWS, "",
              "The first values for `learn_model`, which `qdob identify` writes.",
              columns=(Column("coefficient", -1e6, 1e6),), most_rows=25),
    Parameter("model.{joint}.resonances", Kind.ROWS, "",
              "The joint's modes. The strength is −1 with the encoder on the link, and the link's "
              "inertia over the motor's with the encoder on the motor.",
              columns=(Column("frequency in rad/s", 1, 1e5), Column("damping ratio", 1e-3, 0.9),
                       Column("strength", -100, 100)), most_rows=3),
    Parameter("model.{joint}.response", Kind.ROWS, "",
              "The frequency response that `qdob identify` measured, over that of a rigid joint.",
              columns=(Column("frequency in rad/s", 0.1, 1e5), Column("gain", 0, 1e4),
                       Column("phase in rad", -7, 7), Column("uncertainty", 0, 1e4)),
              most_rows=200),
)
# fmt: on

PARAMETERS = _LOOP + NODE_PARAMETERS + _OBSERVERS + _JOINTS + _MODEL


def declarations(
    joints: list[str], table: tuple[Parameter, ...] = PARAMETERS
) -> dict[str, Parameter]:
    """Return the row of every parameter by its full name, for these joints."""
    return {row.name.replace("{joint}", joint): row for row in table for joint in joints}
