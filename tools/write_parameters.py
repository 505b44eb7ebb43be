"""Writes docs/parameters.md from the parameter table. Run it after changing the table."""

import math
import re
from pathlib import Path

from qdob_ros.parameters.corrector_config import CORRECTOR_PARAMETERS
from qdob_ros.parameters.declaration import Kind
from qdob_ros.parameters.table import PARAMETERS

PAGE = Path(__file__).parents[1] / "docs" / "parameters.md"

INTRODUCTION = """\
# Parameters

<!-- Written by tools/write_parameters.py from the parameter table. -->

The controller, the guard and every `qdob` command read the same ROS 2 parameter file. This one has
only the required keys:

```yaml
/**/qdob_controller:  # `qdob_controller:` and `/**:` work too
  ros__parameters:
    joints: [shoulder]
    sample_time: 0.002
    qdob: {period: 4.0}
    gains:
      shoulder: {kp: 3.0, kd: 0.5, inertia: 0.03}
    limits:
      shoulder: {effort: 4.0}
```

A missing, misspelt or out-of-range parameter stops the start, with a message that names it. A path
is relative to the working folder. The file may be shared with other nodes and arms, and its
sections are merged as ROS merges them. It may have up to 4 MB, its aliases may stand for up to
100 000 values, and our values may have no YAML tags.

A period may have up to 200 000 samples, and the node refuses a filter that is too long to keep up
with. A *live* parameter may [change while the arm moves](tuning.md#change-them-by-hand).
[Internals](internals.md#the-observer) explains the symbols.

## The controller

"""

CORRECTOR = """
## The corrector

An [arm that takes only positions](corrector.md) has these instead, under `/**/qdob_corrector`.

"""


def default_of(row):
    if row.default is None:
        return "π/(2L)" if row.name == "qdob.separation_frequency" else "**required**"
    if row.default in ("", math.inf):
        return "unset"
    return f"`{row.default}`".lower()


def range_of(row):
    """Return the values that are allowed, or nothing for a flag or a free text."""
    if row.kind in (Kind.FLAG, Kind.TEXT) and not row.choices:
        return ""
    rule = row.rule.replace("a whole number from ", "integer ")
    return re.sub(r"^(a number from|one of) ", "", rule)


def table_of(parameters):
    rows = [
        f"| `{row.name.replace('{joint}', 'JOINT')}`{', live' if row.live else ''} "
        f"| {default_of(row)} | {range_of(row)} | {row.description} |\n"
        for row in parameters
    ]
    return "| name | default | range | meaning |\n|---|---|---|---|\n" + "".join(rows)


def page():
    return INTRODUCTION + table_of(PARAMETERS) + CORRECTOR + table_of(CORRECTOR_PARAMETERS)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
