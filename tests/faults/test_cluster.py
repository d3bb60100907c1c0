"""Three nodes, three replicas, two of them in sync at least. Nodes die, and the network splits."""

import math
import signal
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import pytest
from confluent_kafka import KafkaException

from deploy.kafka.local_kafka import LocalCluster, free_port, missing_tool
from tests.broker.rig import BROKER, QUICK, wait_for
from tests.faults.full_trial import side_by_side
from tests.faults.proxy import Proxy
from tests.support import cannot_test

PROTOCOLS = "PLAINTEXT:PLAINTEXT,FAR:PLAINTEXT,CONTROLLER:PLAINTEXT"
CLIENTS = 6  # of a worker: input, commands, admin, producer, and two that restore
GROUPS, TRANSACTIONS = "__consumer_offsets", "__transaction_state"  # of one partition each


@pytest.fixture
def cluster(tmp_path):
    """Whoever begins at `far_address` reaches every broker through `proxy`."""
    if lack := missing_tool():
        cannot_test(f"NOT TESTED ON REAL KAFKA: {lack}")

    def properties(port):
        far.append(own := f"127.0.0.1:{proxy.to(behind := free_port())}")
        return BROKER | {
            "listeners": f"FAR://127.0.0.1:{behind}",
            "advertised.listeners": f"PLAINTEXT://127.0.0.1:{port},FAR://{own}",
            "listener.security.protocol.map": PROTOCOLS,
            "super.users": "User:ANONYMOUS",  # or the nodes wait for each other's ACLs
            "broker.session.timeout.ms": "3000",
            "broker.heartbeat.interval.ms": "300",
        }

    with closing(Proxy()) as proxy:
        far = []
        cluster = LocalCluster(tmp_path, 3, extra=properties)
        cluster.proxy, cluster.far_address = proxy, ",".join(far)
        cluster.start()
        yield cluster
        cluster.stop()


class Faults:
    def __init__(self, cluster, trials):
        self._cluster, self._trials, self._admin = cluster, trials, trials[0].rig.admin
        self.counts, self._began = Counter(), time.monotonic()
        side_by_side(trials, lambda one: one.begin())
        self._far = [one.start("--bootstrap-servers", cluster.far_address) for one in trials]

    def kill_the_leader_of(self, topic, name):
        self._restart(self._partitions(topic)[0].leader, signal.SIGKILL)
        self._count(f"{name} killed")

    def restart_each_node(self):
        for number in self._cluster.nodes:
            self._restart(number, signal.SIGTERM)
            self._count("node stopped in a rolling restart")

    def cut_a_worker_off(self, delivers_late):
        """Until the other worker has taken its partitions over."""
        for worker in self._far:
            wait_for(lambda one=worker: _owns_some(one), "the far worker to have partitions")
        before = [len(one.logged("scoring")) for one in self._far]
        self._cluster.proxy.cut()
        self._recover()
        self._cluster.proxy.heal(delivers_late)
        for worker, count in zip(self._far, before, strict=True):
            worker.wait_for_log("scoring", count + 1)
        self._recover()
        self._count("worker cut off")

    def _count(self, fault):
        self.counts[fault] += 1
        print(f"{self.counts.total()}: {fault}, after {time.monotonic() - self._began:.0f} s")

    def _restart(self, number, how):
        self._cluster.nodes[number].stop(how)
        self._recover()
        self._cluster.nodes[number].start()
        wait_for(lambda: {len(one.isrs) for one in self._partitions()} == {3}, "every replica")

    def _recover(self):
        side_by_side(self._trials, lambda one: one.recover())

    def _partitions(self, topic=None):
        def listed():
            try:
                return self._admin.list_topics(timeout=2).topics
            except KafkaException:
                return None

        topics = wait_for(listed, "the metadata")
        return [
            one
            for name in ([topic] if topic else topics)
            for one in topics[name].partitions.values()
        ]


def _owns_some(worker):
    *_, since = worker.output.rpartition('"going back to the last commit"')
    return since.count('"scoring"') > 0


def _clients(worker):
    threads = Path(f"/proc/{worker.process.pid}/task").glob("*/comm")
    with suppress(OSError):  # a thread has just ended
        return sum(one.read_text() == "rdk:main\n" for one in threads)
    return math.inf


def test_nodes_die_and_a_worker_is_cut_off(cluster, full_trials, request, long):
    guarantees = ["at-least-once", "exactly-once"] if long else ["exactly-once"]
    trials = full_trials(cluster, guarantees, timeouts=QUICK, state_interval=10)
    faults, wanted = Faults(cluster, trials), request.config.getoption("--faults")
    faults.cut_a_worker_off(delivers_late=True)
    faults.kill_the_leader_of(TRANSACTIONS, "transaction coordinator")
    while long and faults.counts.total() < wanted:
        for trial, delivers_late in zip(trials, (False, True), strict=True):
            faults.kill_the_leader_of(GROUPS, "group coordinator")
            faults.cut_a_worker_off(delivers_late)
            faults.kill_the_leader_of(trial.rig.input, "input's leader")
            faults.kill_the_leader_of(f"{trial.rig.prefix}.state", "state's leader")
            faults.cut_a_worker_off(not delivers_late)
            faults.kill_the_leader_of(TRANSACTIONS, "transaction coordinator")
        faults.restart_each_node()
    for worker in (worker for trial in trials for worker in trial.workers):
        most = CLIENTS + worker.output.count("hung")  # one that hangs cannot be closed
        wait_for(
            lambda one=worker, most=most: _clients(one) <= most, "the abandoned producers to end"
        )
    side_by_side(trials, lambda one: one.check())
    print(dict(faults.counts))
