"""What `qdob analyze --json` prints, in SI units."""

from dataclasses import asdict
from itertools import compress
from typing import Any

import numpy as np

from qdob_ros.analysis.comparison import Comparison, ratio
from qdob_ros.analysis.examination import Examination, Incident
from qdob_ros.analysis.lag import Lags
from qdob_ros.analysis.moves import Moves
from qdob_ros.analysis.report.wording import headline
from qdob_ros.analysis.result import Analysis
from qdob_ros.analysis.totals import rms_over
from qdob_ros.units import units_of


def run_data(run: Examination) -> dict[str, Any]:
    """Return the same keys for a run with a period and for one without."""
    analysis, prismatic = run.analysis, run.analysis.prismatic
    return {
        "verdict": headline(run),
        "findings": [asdict(finding) for finding in run.findings or ()],
        "signal": "error" if analysis.is_error else "measured",
        "start": analysis.window[0],
        "end": analysis.window[1],
        "rms": analysis.total_rms,
        "rms_unit": units_of(prismatic.all()).position,
        "prismatic_joints": list(compress(analysis.joints, prismatic)),
        "prismatic_rms": rms_over(analysis.rms, prismatic) if prismatic.any() else None,
        "parked_joints": analysis.parked_joints,
        **_periodic(analysis),
        "joints": {name: _joint(analysis, index) for index, name in enumerate(analysis.joints)},
        "fault": run.fault and _fault(run.fault),
        "tunings": [tuning._asdict() for tuning in run.tunings],
        "tool_rms": run.tool and run.tool.rms,
        "moves": run.moves and _moves(run.moves),
        "model": run.model and run.model._asdict(),
        "lags": run.lags and _lags(run.lags, analysis.joints),
        "events": [{"time": x.time, "kind": x.kind, "text": x.text} for x in run.events],
        "missing_samples": analysis.gaps.missing,
        "gaps": np.column_stack([analysis.gaps.starts, analysis.gaps.lengths]),
        "notes": analysis.notes,
    }


def _periodic(analysis: Analysis) -> dict[str, Any]:
    prediction, tool, prismatic = analysis.prediction, analysis.end_effector, analysis.prismatic
    sliding_share = analysis.repeating_share_over(prismatic) if prismatic.any() else None
    return {
        "period": analysis.period or None,
        "cycles": len(analysis.steady),
        "repeating_share": analysis.total_repeating_share,
        "prismatic_repeating_share": sliding_share,
        "end_effector": tool
        and {"position": tool.position_harmonics, "orientation": tool.orientation_harmonics},
        "prediction": prediction
        and {
            "rms": prediction.total_rms,
            "joints": dict(zip(analysis.joints, prediction.rms, strict=True)),
            "period": prediction.period,
            "separation_frequency": prediction.separation_frequency,
            "harmonic_cutoff": prediction.harmonic_cutoff,
            "caveat": prediction.caveat,
        },
    }


def _fault(fault: Incident) -> dict[str, Any]:
    around = fault.around
    return {
        "time": fault.event.time,
        "span": around and around.window,
        "peak": around and dict(zip(around.joints, around.peak, strict=True)),
    }


def _joint(analysis: Analysis, index: int) -> dict[str, Any]:
    return {
        "rms": analysis.rms[index],
        "peak": analysis.peak[index],
        "harmonics": analysis.harmonics[index],
        "repeating_share": analysis.repeating_share[index],
        "cycle_rms": analysis.cycle_rms[:, index],
        "cycle_peak": analysis.cycle_peak[:, index],
    }


def _lags(lags: Lags, joints: tuple[str, ...]) -> dict[str, Any]:
    rows = zip(joints, lags.of_joints, lags.errors[1], strict=True)
    return {
        "lag": lags.shared,
        "path_rms": lags.totals[1],
        "corrected_share": lags.left,
        "joints": {name: {"lag": lag, "path_rms": error} for name, lag, error in rows},
    }


def _moves(moves: Moves) -> dict[str, Any]:
    each = [{key: x for key, x in vars(move).items() if key != "shape"} for move in moves.each]
    return {"repeating_share": moves.repeating_share, "each": each}


def comparison_data(comparison: Comparison) -> dict[str, Any]:
    """Return the ratios of the second run to the first."""
    rows = zip(
        comparison.joints,
        ratio(comparison.rms),
        ratio(comparison.harmonics),
        strict=True,
    )
    prismatic = comparison.prismatic
    return {
        "rms_ratio": ratio(comparison.total_rms),
        "prismatic_rms_ratio": ratio(comparison.rms_over(prismatic)) if prismatic.any() else None,
        "joints": {name: {"rms_ratio": rms, "harmonic_ratios": each} for name, rms, each in rows},
        "fair": comparison.is_fair,
        "parameters": comparison.parameters,
        "notes": comparison.notes,
    }
