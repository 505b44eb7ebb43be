"""The typed fields are those of the parameter table."""

from operator import attrgetter
from typing import get_type_hints

import numpy as np
import pytest
from support.rigid_joints import JOINTS, config

from qdob_ros.arrays import Array
from qdob_ros.parameters.declaration import Kind
from qdob_ros.parameters.fields import TopLevelFields
from qdob_ros.parameters.table import PARAMETERS

CONFIG = config({"gains.b.kp": 7.0, "qdob.inverse_model_cutoff": [90.0, 110.0]})
TYPES = {
    Kind.FLAG: bool,
    Kind.WHOLE: int,
    Kind.NUMBER: float,
    Kind.NUMBERS: Array,
    Kind.TEXT: str,
    Kind.NAMES: tuple[str, ...],
    Kind.CHOICE_OR_NUMBERS: str | list[float],
}


@pytest.mark.parametrize("row", PARAMETERS, ids=attrgetter("name"))
def test_each_parameter_has_a_field_with_its_type_and_value(row):
    group, _, name = row.name.replace(".{joint}", "").rpartition(".")
    owner = getattr(CONFIG, group) if group else CONFIG
    if row.kind is Kind.ROWS:
        kind, value = Array, np.zeros((0, len(row.columns)))
        if "{joint}" in row.name:
            kind, value = tuple[Array, ...], [value] * len(JOINTS)
    elif "{joint}" in row.name:
        kind, value = Array, [CONFIG[row.name.format(joint=joint)] for joint in JOINTS]
    else:
        kind, value = TYPES[row.kind], CONFIG[row.name]
    assert get_type_hints(type(owner))[name] == kind
    np.testing.assert_array_equal(getattr(owner, name), value)


def test_no_field_lacks_its_parameter():
    assert get_type_hints(TopLevelFields).keys() <= {row.name for row in PARAMETERS}
