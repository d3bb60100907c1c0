import threading
import time

import pytest

from lkplo_stream.numerics.turns import out_of_turn
from worker.kafka.input import next_size
from worker.runtime.crew import Crew

LARGE, SMALL = [None] * 5_000, [None] * 5


class Partition:
    def __init__(self, work):
        self.process = lambda messages, published: published.append(work())


def test_kernels_run_together_and_the_rest_in_turn():
    together, busy, published = threading.Barrier(3, timeout=30), [], []

    def python():
        busy.append(1)
        time.sleep(0.02)
        assert busy == [1]
        busy.pop()

    def work():
        python()
        with out_of_turn(len(LARGE)):
            place = together.wait()
        python()
        return place

    Crew().process({Partition(work): LARGE for _ in range(3)}, published)
    assert sorted(published) == [0, 1, 2]


def test_a_trickle_or_a_lone_partition_needs_no_thread():
    published, sizes = [], (SMALL, LARGE, [])
    Crew().process({Partition(threading.current_thread): one for one in sizes}, published)
    assert published == [threading.current_thread()] * 3


def test_a_failure_is_raised_only_once_no_detector_is_in_use():
    def fail():
        with out_of_turn(len(LARGE)):
            return 1 / 0

    published, slow = [], Partition(lambda: time.sleep(0.2))
    with pytest.raises(ZeroDivisionError):
        Crew().process({Partition(fail): LARGE, slow: LARGE}, published)
    assert published == [None]


@pytest.mark.parametrize("rate", [100, 700, 3_000])
def test_on_a_slow_machine_batches_shrink_to_fit_in_a_transaction(rate):
    size, seconds = 16_000, []
    for _ in range(9):
        size = next_size(size, size, size / rate)
        seconds.append(size / rate)
    assert 1 <= min(seconds) <= max(seconds) <= 5
    assert next_size(size, size, 0.1) == 2 * size
