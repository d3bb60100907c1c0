from tests.worker.test_commit_order import Cluster, Owner
from worker.runtime.moving_keys import PRODUCER_DELAY_SECONDS, KeyMove


def test_a_move_is_over_once_all_that_came_before_the_producers_noticed_is_scored():
    move, late = KeyMove(100), 100 + PRODUCER_DELAY_SECONDS
    assert not move.is_over(late - 1, 50, lambda: 50)
    assert not move.is_over(late, 50, lambda: -1001)
    assert not move.is_over(late + 1, 50, lambda: 80)
    assert not move.is_over(late + 2, 79, lambda: 90)
    assert move.is_over(late + 3, 80, lambda: 99)


def test_the_partition_count_and_a_move_outlive_the_worker():
    cluster = Cluster()

    def next_owner(count):
        owner = Owner("at-least-once", cluster)
        owner.partition.note_partition_count(count, 0)
        owner.commit()
        return owner

    assert next_owner(2).partition.key_move is None
    assert next_owner(2).partition.key_move is None
    assert next_owner(3).partition.key_move is not None
    owner = next_owner(3)
    assert owner.partition.key_move is not None
    owner.partition.end_key_move()
    owner.commit()
    assert next_owner(3).partition.key_move is None
