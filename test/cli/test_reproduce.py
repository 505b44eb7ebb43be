import json
from pathlib import Path

import pytest

from qdob_ros.cli.main import main


@pytest.mark.long
def test_report_has_a_figure_and_says_which_claims_do_not_hold(tmp_path, capsys):
    assert main(["reproduce", "--only", "theory", "--out", str(tmp_path / "new"), "--json"]) == 0
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert "100%" in printed.err
    assert Path(result["figures"][0]).read_bytes().startswith(b"\x89PNG")
    report = Path(result["report"]).read_text(encoding="utf-8")
    failing = [claim for claim in result["claims"] if not claim["holds"]]
    assert report.count("DOES NOT HOLD") == len(failing) > 0
    assert all(claim["measurement"] in report for claim in result["claims"])


def test_output_folder_that_cannot_be_made_is_refused_before_any_run(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["reproduce", "--out", str(tmp_path / "file")]) == 2
    assert "%" not in capsys.readouterr().err
