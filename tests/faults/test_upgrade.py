"""The first release's workers are replaced one by one, under load."""

import os
import subprocess

import pytest

from tests.faults.full_trial import side_by_side
from tests.support import ROOT

RELEASE = "11bbafe"


def test_a_rolling_upgrade(trials, tmp_path):
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=False
    )
    if archive.returncode:
        pytest.skip(f"this checkout's history lacks the release {RELEASE}")
    (release := tmp_path / "release").mkdir()
    subprocess.run(["tar", "-xC", release], input=archive.stdout, check=True)
    released = os.environ | {"PYTHONPATH": str(release)}

    def upgrade(trial):
        old = [trial.begin(env=released, rate=800), trial.launch(released)]
        old[1].wait_for_log("scoring")
        trial.audit.until(lambda: trial.audit.alerts, "an alert")
        assert "cause" not in trial.audit.alerts[0]  # so it is the release that runs
        for worker in old:
            trial.pass_time(0.5, 10)
            trial.start().wait_for_log("scoring")
            assert worker.stop() == 0, worker.output
            trial.recover()
        trial.check()

    side_by_side(trials, upgrade)
