"""Faults on real Apache Kafka. `--long` gives the long form, which `make chaos` runs."""

from pathlib import Path

import pytest

from tests.broker.rig import running_kafka
from tests.faults.trial import Trial


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.xdist_group("faults"))


@pytest.fixture(scope="session")
def long(request):
    return request.config.getoption("--long")


@pytest.fixture(scope="session")
def kafka(tmp_path_factory, long):
    """One of their own, since some of these tests kill it."""
    as_shipped = {"transaction.abort.timed.out.transaction.cleanup.interval.ms": "10000"}
    with running_kafka(tmp_path_factory.mktemp("kafka"), **(as_shipped if long else {})) as broker:
        yield broker


@pytest.fixture
def trials(kafka, tmp_path, long):
    """One for each guarantee, side by side, so that they share the waits."""
    both = []
    for guarantee in ("at-least-once", "exactly-once"):
        (tmp_path / guarantee).mkdir()
        both.append(Trial(kafka, tmp_path / guarantee, guarantee, long))
    yield both
    for trial in both:
        trial.close()


@pytest.fixture(params=[0, 1], ids=["at-least-once", "exactly-once"])
def trial(request, trials):
    return trials[request.param]
