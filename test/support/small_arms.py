"""URDFs of a link or two, with parameter and motion files for them, and those of public arms."""

import importlib.metadata

import yaml


def link(name, mass, height=0.0):
    return (
        f'<link name="{name}"><inertial><origin xyz="0 0 {height}"/><mass value="{mass}"/>'
        '<inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial></link>'
    )


def joint(name, kind, parent, child, axis, effort, more=""):
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<axis xyz="{axis}"/><limit effort="{effort}" velocity="2" lower="-2" upper="2"/>'
        f"{more}</joint>"
    )


def urdf(*parts):
    return f'<robot name="small"><link name="base"/>{"".join(parts)}</robot>'


_SLIDE = link("carriage", 12) + joint("slide", "prismatic", "base", "carriage", "1 0 0", 200)
RAIL = urdf(_SLIDE)
TURNTABLE_ON_RAIL = urdf(
    _SLIDE, link("table", 1), joint("turn", "revolute", "carriage", "table", "0 0 1", 2)
)
UPRIGHT = urdf(link("arm", 4, 0.15), joint("shoulder", "revolute", "base", "arm", "0 1 0", 20))

_JOINTS = {"slide": (13.0, 200.0), "turn": (0.01, 2.0), "shoulder": (0.1, 20.0)}
"""The inertia and the effort limit."""


def write_arm(folder, text, period=1.0):
    """Return the paths of a parameter file and of a motion by which each joint spans 0.2."""
    joints = [name for name in _JOINTS if f'joint name="{name}"' in text]
    parameters = {"joints": joints, "sample_time": 0.002, "urdf": str(folder / "arm.urdf")}
    parameters |= {"qdob": {"period": period, "harmonic_cutoff": 20.0}, "gains": {}, "limits": {}}
    parameters["feedforward"] = {"gravity": True}
    for name in joints:
        inertia, effort = _JOINTS[name]
        parameters["gains"][name] = {"kp": 400 * inertia, "kd": 30 * inertia, "inertia": inertia}
        parameters["limits"][name] = {"effort": effort}
    curves = {name: {"offset": 0.1, "cos": [-0.1]} for name in joints}
    files = {
        "arm.yaml": {"qdob_controller": {"ros__parameters": parameters}},
        "motion.yaml": {"format": 1, "period": period, "joints": curves},
    }
    (folder / "arm.urdf").write_text(text)
    for name, document in files.items():
        (folder / name).write_text(yaml.safe_dump(document))
    return [str(folder / name) for name in files]


def example_urdf(name):
    """Return the path of a URDF in the example-robot-data package."""
    files = importlib.metadata.files("example-robot-data")
    return str(next(file for file in files if file.name == f"{name}.urdf").locate().resolve())
