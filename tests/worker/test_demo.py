import os
import re
import subprocess
import sys
import zipfile

from tests.support import ROOT
from worker.demo.tally import Tally


def test_the_demo_runs_from_the_built_wheel(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "lkplo_stream/py.typed" in wheel.namelist()
        wheel.extractall(tmp_path / "site")
    # The user's own settings must not reach the demo.
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "LKPLO_PREFIX": "theirs"}

    command = [sys.executable, "-m", "worker", "demo", "--duration", "15"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)

    assert (done.returncode, done.stderr) == (0, "")
    story = ["first model", "drift injected", "sudden change", "14,744 scored", "before the drift"]
    assert re.search(".*".join(story), done.stdout, re.DOTALL)


def test_the_summary_holds_verdicts_against_labels_by_phase():
    tally = Tally(drift_at=3)
    tally.truth = [True, True, False, False, True]
    for number, flagged in enumerate([True, False, True, True, True]):
        tally.take("scores", {"status": "scored", "anomaly": flagged, "event_id": str(number)})
    swap = {"kind": "swapped", "reason": "adopted", "position": 4, "model": "m", "message": ""}
    tally.take("models", swap)

    assert tally.by_phase() == {
        "before the drift": {"readings": 3, "anomalies": 2, "caught": 1, "others": 1},
        "during the change": {"readings": 1, "anomalies": 0, "others": 1},
        "after adoption": {"readings": 1, "anomalies": 1, "caught": 1},
    }
