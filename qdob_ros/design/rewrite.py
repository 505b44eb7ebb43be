"""Writes a copy of a parameter file with some of the controller's values changed.

The copy keeps comments, order, indentation and other nodes' sections, and is loaded again before it
gets its name. Aliases and merge keys are written out, as ROS 2 reads neither. An empty section
becomes `{}`, and one that comes twice becomes one. A value under `/**` stays, and the new one goes
into the controller's own section if there is one. The copy is UTF-8. If a layout cannot be kept, it
has only the controller's parameters.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

from ruamel.yaml import YAMLError

from qdob_ros.control.parameter_file import changes_by_section, dump_config, load_controller_config
from qdob_ros.design.commented_yaml import edited_text
from qdob_ros.errors import InputError, QdobError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.yaml_file import read_text

_OUR_HEADING = re.compile(r"\A# From `qdob \w+`, .*\n")


def rewrite(source: Path, config: ControllerConfig, target: Path, heading: str) -> list[str]:
    """Write `config` with the comments, the layout and the other nodes' sections of `source`.

    `heading` becomes the first comment, in place of an earlier one of ours. Returns any notes for
    the user.
    """
    changes = {name: config[name] for name in config.differences(load_controller_config(source))}
    text = _OUR_HEADING.sub("", re.sub(r"\r\n?", "\n", read_text(source)))
    with suppress(YAMLError):
        edited = edited_text(text, changes_by_section(source, changes))
        if _write_checked(f"# {heading}\n{edited}", config, target):
            return []
    if not _write_checked(f"# {heading}\n{dump_config(config)}", config, target):
        raise InputError(f"{target} was not written, as it would not load with the tested values.")
    return [
        f"The layout of {source} could not be kept. {target} has only the controller's "
        "parameters, so copy any comments, namespace and other nodes' sections by hand."
    ]


def _write_checked(text: str, config: ControllerConfig, target: Path) -> bool:
    """Write `text` only if it loads as `config`, so that no untested value reaches the arm."""
    target = target.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8")
        with suppress(QdobError):
            if not load_controller_config(draft).differences(config):
                draft.replace(target)
                return True
        return False
    finally:
        draft.unlink(missing_ok=True)
