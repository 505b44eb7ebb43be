"""The simulator node's parameters, and the names of the controllers that it stands in for."""

from qdob_ros.parameters.declaration import Kind, Parameter
from qdob_ros.parameters.shipped import DEFAULT_CONFIG
from qdob_ros.simulation.plants import RIGID

EFFORT = "effort_controller"
FALLBACK = "fallback_controller"

SIMULATOR = "qdob_simulator"
PROTECTIVE_STOP = "protective_stop"
RELEASE_STOP = "release_stop"

# fmt: off
HAZARDS = Parameter("hazards", Kind.TEXT, "",
                    "What goes wrong, with spaces between, such as `brakes:at=5,for=2.5`. Times "
                    "count from the first command.", live=True)

PARAMETERS = (
    Parameter("config", Kind.TEXT, DEFAULT_CONFIG,
              "The controller's parameter file, for the sample time and the defaults below."),
    Parameter("urdf", Kind.TEXT, "", "The arm. Unset, it is the config's, or else the stand-in."),
    Parameter("joints", Kind.NAMES, None,
              "The effort controller's joints, in its order. Unset, they are the config's."),
    Parameter("plant", Kind.TEXT, RIGID,
              "rigid, restless, geared, realistic, mjcf:FILE, or flexible, which has its own "
              "default config and motion. For the corrector: cascade, compliant or mjcf:FILE."),
    HAZARDS,
    Parameter("motion", Kind.TEXT, "", "A motion file on whose first pose the arm starts."),
    Parameter("lockstep", Kind.FLAG, False, "Wait for each command, and not for the wall clock."),
    Parameter("real_time_factor", Kind.NUMBER, 1.0, "Simulated time over wall time.",
              lowest=1e-3, highest=100),
    Parameter("delay", Kind.WHOLE, None,
              "Loop delay. Unset, it is `loop_delay` in lockstep and 1 in real time, where a "
              "late command adds to it.", unit="samples", highest=1000),
    Parameter("jitter", Kind.NUMBER, 0.0, "Spread of the sampling instants, over the sample time.",
              highest=0.99),
    Parameter("loss", Kind.NUMBER, 0.0, "Share of the states that are lost.", highest=0.99),
    Parameter("seed", Kind.WHOLE, 0,
              "Seed of the jitter, the loss and the flexible joint's noise."),
    Parameter("duration", Kind.NUMBER, 0.0,
              "Simulated time from the first command to the node's exit. 0 is for ever.", unit="s"),
    Parameter("autostart", Kind.FLAG, True, "False publishes nothing until `~/start`."),
    Parameter("active_controller", Kind.TEXT, EFFORT, "What drives the arm at the start.",
              choices=(EFFORT, FALLBACK, "none")),
)
# fmt: on
