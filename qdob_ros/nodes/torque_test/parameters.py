"""The torque test's parameters."""

from qdob_ros.parameters.declaration import Kind, Parameter

# fmt: off
TRAVEL = Parameter("travel", Kind.NUMBER, 0.05,
                   "The torque test stops if a joint gets this far from where it began. "
                   "A prismatic joint gets a fifth of it, in m.",
                   unit="rad", lowest=0.005, highest=0.5)

PARAMETERS = (
    Parameter("config", Kind.TEXT, "", "The controller's parameter file."),
    Parameter("joints", Kind.NAMES, None, "The joints to test, in this order. Unset, it is all."),
    TRAVEL,
    Parameter("components", Kind.NAMES, None,
              "Hardware components to activate for the test, and to deactivate after it."),
)
# fmt: on
