"""These tests run `lkplo` as a process, against real Apache Kafka."""

from pathlib import Path

import pytest

from deploy.kafka.local_kafka import LocalKafka, missing_tool
from tests.broker.rig import Rig
from tests.support import cannot_test

_ACLS = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "allow.everyone.if.no.acl.found": "true",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.xdist_group("broker"))  # one test process, so one broker


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    if lack := missing_tool():
        cannot_test(f"NOT TESTED ON REAL KAFKA: {lack}")
    broker = LocalKafka(tmp_path_factory.mktemp("kafka"), extra=_ACLS)
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def rig(kafka, tmp_path):
    rig = Rig(kafka.address, tmp_path)
    yield rig
    rig.close()
