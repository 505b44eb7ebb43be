"""Describes an installed message type the way a bag does."""

import re
from importlib import import_module
from typing import Any

_PRIMITIVES = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}


def type_name_of(message_type: Any) -> str:
    """Return a name such as `std_msgs/msg/String`."""
    return f"{message_type.__module__.partition('.')[0]}/msg/{message_type.__name__}"


def definition_of(message_type: Any) -> str:
    """Return the definition of the message as it is installed, in the form that a bag stores."""
    sections: dict[str, str] = {}

    def describe(described: Any) -> str:
        lines = []
        for field, kind in described.get_fields_and_field_types().items():
            sequence = re.fullmatch(r"sequence<(.+?)(?:, (\d+))?>", kind)
            item = sequence[1] if sequence else kind
            suffix = "" if not sequence else f"[<={sequence[2]}]" if sequence[2] else "[]"
            lines.append(f"{_PRIMITIVES.get(item, item)}{suffix} {field}\n")
            if "/" in item and item not in sections:
                package, name = item.split("/")
                sections[item] = describe(getattr(import_module(f"{package}.msg"), name))
        return "".join(lines)

    text = describe(message_type)
    return text + "".join(f"{'=' * 80}\nMSG: {name}\n{body}" for name, body in sections.items())
