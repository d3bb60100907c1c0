import pytest

from worker.refits import Budget


@pytest.mark.parametrize("share", [0.05, 0.25, 1])
def test_refits_that_never_stop_get_their_share_of_the_time(share):
    budget, now, spent = Budget(share, now=0), 0, 0
    while now < 1_000:
        took = 0.3 if budget.allows(now) else 0
        now, spent = now + (took or 0.01), spent + took
        budget.spend(took, now)
    assert spent / now == pytest.approx(share, abs=0.002)


def test_a_long_calm_buys_only_a_short_burst():
    budget = Budget(0.25, now=0)
    assert budget.allows(3_600)
    budget.spend(2, 3_600)
    assert not budget.allows(3_603)
    assert budget.allows(3_605)
