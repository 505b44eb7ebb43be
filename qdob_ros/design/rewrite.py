"""Writes a copy of a parameter file with some of the controller's values changed."""

import os
from pathlib import Path

from qdob_ros.errors import InputError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.file import dump_config, edited_text, load_config


def check_target(target: Path, *inputs: Path) -> None:
    """Refuse, before any work is done, a `target` that cannot or must not be written."""
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise InputError(f"--out is {target}, but must name a file in a folder that exists.")
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise InputError(f"--out is {target}, an input that would be lost. Give another name.")


def rewrite(source: Path, config: ControllerConfig, target: Path, comment: str) -> None:
    """Write `config` in the layout of `source`, with its node names and other nodes' sections."""
    changed = config.differences(load_config(source))
    edited = edited_text(source, {name: config[name] for name in changed})

    target = target.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        # A layout too odd to edit must not give other values than those that were tested.
        for text in (edited, dump_config(config)):
            draft.write_text(f"# {comment}\n{text}", encoding="utf-8")
            if not load_config(draft).differences(config):
                break
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
