"""Only a broker's word that a partition has not grown makes it idle."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from worker.kafka.idle import IdleMonitor


def idle_partitions(end, positions):
    def list_offsets(wanted, request_timeout):
        (answer := Future()).set_result(SimpleNamespace(offset=end))
        return dict.fromkeys(wanted, answer)

    monitor = IdleMonitor(SimpleNamespace(poll=int, list_offsets=list_offsets), "events")
    for _ in range(2):
        monitor.check({0: 7})
        seconds = monitor.check(positions)
    return list(seconds)


@pytest.mark.parametrize(
    ("end", "positions", "idle"),
    [(7, {0: 7}, [0]), (8, {0: 7}, []), (7, {}, []), (-1, {0: 7}, []), (-1, {}, [])],
)
def test_neither_a_lag_nor_an_unknown_end_nor_a_lost_partition_is_idle(end, positions, idle):
    assert idle_partitions(end, positions) == idle
