"""What a position controller's lags do to the path."""

import numpy as np

from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.lag import is_corrector
from qdob_ros.analysis.numbers import number, percent

_UNEVEN = 0.7  # of the path error; where the joints' own lags leave less, those are its cause


def path_error(evidence: Evidence) -> Finding | None:
    """Say that the arm leaves its path, unless the corrector already acts."""
    lags, joints, ours = evidence.lags, evidence.log.joints, is_corrector(evidence.log)
    if not lags or (ours and evidence.settings.get("qdob.compensate")):
        return None
    _, path, own = lags.totals
    if np.all(lags.errors[1] < evidence.floor):
        return None
    title, text = "The servos leave the path", "They round the motion off, or give way to a load."
    if own < _UNEVEN * path:
        quick, slow = int(np.nanargmin(lags.of_joints)), int(np.nanargmax(lags.of_joints))
        title = "The joints lag by different times"
        text = (
            f"{joints[slow]} lags by {number(1e3 * lags.of_joints[slow])} ms, and {joints[quick]} "
            f"by {number(1e3 * lags.of_joints[quick])} ms. With equal lags, "
            f"{evidence.size(own)} would be left."
        )
    advice = (
        "Turn the correction on."
        if ours
        else ("Put the corrector in front of this controller: `qdob init URDF --command position`.")
    )
    if lags.left is not None:
        advice += (
            f" On a new move it would leave about {percent(lags.left)} of the path error, if "
            "max_correction is above that error's peak."
        )
    evidence_text = f"The path error is {evidence.size(path)} RMS. {text}"
    changes = {"qdob.compensate": True} if ours else {}
    return Finding("path_error", "advice", title, evidence_text, advice, changes)
