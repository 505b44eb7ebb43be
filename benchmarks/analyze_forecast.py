"""What `qdob analyze` predicts from a PD or DOB run, against what the QDOB then reaches.

    python benchmarks/analyze_forecast.py [CONFIG ...]

Each parameter file runs the simulated arm on the end-effector motion, three times: with no
observer, with the DOB, and with the QDOB as the file sets it up.
"""

import sys
from dataclasses import replace
from pathlib import Path

from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.run_analysis import analyze
from qdob_ros.control.parameter_file import load_config
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.simulation.closed_loop import simulate

FILES = (
    shipped_file("paper.yaml"),
    Path(__file__).with_name("hand_tuning.yaml"),
    shipped_file("yaskawa_microtech.yaml"),
)


def main():
    print("file, recorded with, its error, predicted, reached (mrad RMS), predicted / reached")
    missed = False
    for file in map(Path, sys.argv[1:] or FILES):
        config = load_config(file)
        reached = simulate(config, END_EFFECTOR_MOTION, 21).steady_rms
        for observer in ("none", "dob"):
            recorded = config.replace({"observer": observer})
            run = simulate(recorded, END_EFFECTOR_MOTION, 6)
            error = run.reference - run.position
            log = Log(run.joints, run.time, run.reference, error=error)
            for label, parameters in (("", recorded.parameters), (", gains unknown", {})):
                analysis = analyze(replace(log, parameters=parameters))
                predicted = analysis.prediction.total_rms
                missed |= not 1 / 3 <= predicted / reached <= 3
                print(
                    f"{file.name:24}{observer + label:21}{1e3 * analysis.total_rms:9.3f}"
                    f"{1e3 * predicted:8.3f}{1e3 * reached:8.3f}{predicted / reached:7.2f}",
                    flush=True,
                )
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
