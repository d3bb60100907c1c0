"""These tests run `lkplo` as a process, against real Apache Kafka."""

from pathlib import Path

import pytest

from tests.broker.rig import Rig, running_kafka


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.xdist_group("broker"))  # one test process, so one broker


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with running_kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture
def rig(kafka, tmp_path):
    rig = Rig(kafka.address, tmp_path)
    yield rig
    rig.close()
