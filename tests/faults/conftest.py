"""Faults on real Apache Kafka. `--long` gives the long form, which `make chaos` runs."""

from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from deploy.kafka.local_kafka import free_port
from tests.broker.rig import running_kafka
from tests.faults.full_trial import FullTrial
from tests.faults.trial import Trial
from worker.kafka.guarantees import GUARANTEES

# The short form has time for these in one mode only, or not at all.
ONLY_IN_THE_LONG_FORM = {
    "test_the_time_to_recover_from_a_kill[at-least-once]",
    "test_the_time_to_recover_from_a_kill[exactly-once]",
    "test_memory_and_the_state_topic_level_off",
    "test_a_restore_after_compaction[exactly-once]",
    "test_a_kill_in_a_refit_and_another_in_the_restore[at-least-once]",
    "test_a_full_producer_queue[at-least-once]",
    "test_a_worker_stopped_past_its_timeout_and_resumed[exactly-once]",
    "test_scaling_from_one_to_three_and_back_while_partitions_are_added[at-least-once]",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        items[:] = [item for item in items if item.name not in ONLY_IN_THE_LONG_FORM]
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.xdist_group("faults"))


@pytest.fixture(scope="session")
def long(request):
    return request.config.getoption("--long")


@pytest.fixture(scope="session")
def kafka(tmp_path_factory, long):
    """A broker of their own, since one of these tests kills it, and a controller that lives on.

    Were they one process, the broker would come back before it is fenced. Kafka can then end a
    transaction without writing its markers, and what was aborted is committed with the next one.
    """
    port, broker_port = free_port(), free_port()
    address = f"CONTROLLER://127.0.0.1:{port}"
    both = {
        "controller.quorum.voters": f"2@127.0.0.1:{port}",
        "broker.session.timeout.ms": "4000",
        "broker.heartbeat.interval.ms": "300",
    }
    controller = {"process.roles": "controller", "node.id": "2"}
    controller |= {"listeners": address, "advertised.listeners": address}
    broker = {"process.roles": "broker", "listeners": f"PLAINTEXT://127.0.0.1:{broker_port}"}
    with (
        running_kafka(tmp_path_factory.mktemp("controller"), port, **both, **controller),
        running_kafka(tmp_path_factory.mktemp("kafka"), broker_port, **both, **broker) as running,
    ):
        yield running


@pytest.fixture
def trials(kafka, tmp_path, long):
    """One for each guarantee, side by side, so that they share the waits."""
    both = []
    for guarantee in GUARANTEES:
        (tmp_path / guarantee).mkdir()
        both.append(Trial(kafka, tmp_path / guarantee, guarantee, long))
    yield both
    for trial in both:
        trial.close()


@pytest.fixture(params=[0, 1], ids=list(GUARANTEES))
def trial(request, trials):
    return trials[request.param]


@pytest.fixture
def full_trials(tmp_path, request):
    """Makes one for each guarantee, on a broker or a cluster."""

    def make(kafka, guarantees=GUARANTEES, **options):
        trials = []
        for guarantee in guarantees:
            (folder := tmp_path / guarantee).mkdir()
            trial = FullTrial(
                kafka, folder, guarantee, request.config.getoption("--seed"), **options
            )
            trials.append(stack.enter_context(closing(trial)))
        return trials

    with ExitStack() as stack:
        yield make
