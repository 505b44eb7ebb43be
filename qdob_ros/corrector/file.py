"""What the corrector asks of its warm-start file."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.errors import InputError
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.store.file import StoreFile, model_signature
from qdob_ros.store.file_format import Arm, Contents, Profile
from qdob_ros.store.servo import ServoEstimate
from qdob_ros.store.store import Store

_POSITIONS = -1.0  # begins the signature, where the controller's has a flag
_LARGEST = 1e3  # of a coefficient, which is about 1


class CorrectorFile(StoreFile):
    """The file of an arm that takes only positions."""

    def __init__(
        self,
        config: CorrectorConfig,
        model: ArmModel | None,
        store: Store,
        report: Callable[[str], None],
    ) -> None:
        arm = Arm(config.joints, np.append(_POSITIONS, model_signature(model)))
        super().__init__(config["qdob.warm_start"], arm, store, report)

    def snapshot(self) -> Contents:
        """The moves' corrections are stored with a model, also after that was forgotten."""
        servos = self._store.servos or ServoEstimate.unknown(len(self._arm.joints))
        return super().snapshot()._replace(servos=servos)

    def _check(self, path: Path, contents: Contents) -> None:
        records = [contents.servos, *(entry.correction for entry in contents.entries)]
        if any(np.abs(each.coefficients).max() > _LARGEST for each in records if each):
            raise InputError(f"{path} holds a model that cannot be this arm's.")

    def _take_version_1(self, path: Path, found: Profile | None) -> None:
        with self._refusal():
            if found:
                raise InputError(f"{path} is from an arm that takes torques.")
