"""Writes a copy of a parameter file with some of the controller's values changed."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from qdob_ros.control.config import ControllerConfig
from qdob_ros.control.errors import InputError
from qdob_ros.control.parameter_file import NODE_NAME, dump_config, load_config
from qdob_ros.control.yaml_file import read_yaml

_Tree = dict[str, Any]


def check_target(target: Path, *inputs: Path) -> None:
    """Refuse, before any work is done, a `target` that cannot or must not be written."""
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise InputError(f"--out is {target}, but must name a file in a folder that exists.")
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise InputError(f"--out is {target}, an input that would be lost. Give another name.")


def rewrite(source: Path, config: ControllerConfig, target: Path, comment: str) -> None:
    """Write `config` in the layout of `source`, with its node names and other nodes' sections."""
    document = _unshared(read_yaml(source))
    sections = list(_controller_sections(document))
    for name in config.differences(load_config(source)):
        places = [place for section in sections for place in _places(section, name)]
        for branch, key in places or [_new_place(sections[-1], name)] if sections else []:
            branch[key] = _unshared(config[name])
    edited = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=120)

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


def _unshared(tree: Any) -> Any:
    """Copy `tree` so that joints that shared their gains through a YAML alias no longer do."""
    if isinstance(tree, dict):
        return {str(key): _unshared(value) for key, value in tree.items()}
    return [_unshared(item) for item in tree] if isinstance(tree, list) else tree


def _controller_sections(tree: _Tree, node: str = "") -> Iterator[_Tree]:
    for key, branch in tree.items():
        if not isinstance(branch, dict):
            continue
        if key != "ros__parameters":
            yield from _controller_sections(branch, key)
        elif node.endswith((NODE_NAME, "*")) or any(name.startswith("gains") for name in branch):
            yield branch


def _places(tree: _Tree, name: str) -> Iterator[tuple[_Tree, str]]:
    """Yield where a dotted `name` stands, however its dots are split into levels."""
    for key, branch in tree.items():
        if key == name:
            yield tree, key
        elif isinstance(branch, dict) and name.startswith(f"{key}."):
            yield from _places(branch, name.removeprefix(f"{key}."))


def _new_place(tree: _Tree, name: str) -> tuple[_Tree, str]:
    for key, branch in tree.items():
        if isinstance(branch, dict) and name.startswith(f"{key}."):
            return _new_place(branch, name.removeprefix(f"{key}."))
    return tree, name
