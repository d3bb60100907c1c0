import tomllib
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from tests.support import json_lines, lkplo


@pytest.fixture
def labels(rng):
    """Outliers in the hole of a ring, which one wide cluster cannot see."""
    angle, labels = rng.uniform(0, 7, 900), rng.random(900) < 0.05
    rows = np.c_[np.cos(angle), np.sin(angle)] * np.where(labels, 0.6, 1)[:, None]
    table = np.c_[rows + 0.03 * rng.normal(size=(900, 2)), labels]
    np.savetxt("ring.csv", table, "%.4f", ",", header="x,y,bad", comments="")
    return labels


def test_tuned_settings_are_taken_by_score_and_rank_better(labels):
    fixed = ("--scoring", "paper", "--n-clusters", "1", "--loss", "robust_z", "--n-components", "2")

    def auc(*flags):
        scores = json_lines(lkplo("score", "ring.csv", *flags).stdout)[256:]
        return roc_auc_score(labels[256:], [score["score"] for score in scores])

    done = lkplo(
        "tune", "ring.csv", "--label", "bad", "--trials", "15", *fixed[:-2], "--gamma", "auto"
    )

    assert done.returncode == 0, done.stderr
    written = tomllib.loads(Path("lkplo.toml").read_text())
    assert (written["scoring"], written["n_clusters"], written["ignore"]) == ("paper", 1, ["bad"])
    assert auc("--config", "lkplo.toml") > 0.9 > auc("--label", "bad", *fixed)


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ([], 2, "tune needs --label"),
        (["--label", "x"], 2, "it must be 1 or true for an anomaly"),
        (["--label", "bad", "-o", "ring.csv"], 2, "ring.csv is the input"),
        (
            ["--label", "bad", "--features", "x", "-o", "no/such.toml"],
            2,
            "cannot write no/such.toml",
        ),
    ],
)
def test_what_cannot_be_tuned(labels, flags, code, message):
    done = lkplo("tune", "ring.csv", *flags)
    assert (done.returncode, message in done.stderr) == (code, True)


def test_too_few_anomalies():
    Path("few.csv").write_text("x,bad\n" + "".join(f"{i % 7},{int(i == 3)}\n" for i in range(50)))
    done = lkplo("tune", "few.csv", "--label", "bad")
    assert done.returncode == 1
    assert "there are 1 anomalous and 49 normal" in done.stderr
