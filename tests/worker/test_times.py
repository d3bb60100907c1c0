import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from worker import times
from worker.envelope import time_field

MOMENT = 1_773_496_800_000  # 14 March 2026, 14:00 UTC


@pytest.mark.parametrize(
    "value",
    [
        MOMENT, MOMENT // 1000, MOMENT * 1000, MOMENT * 10**6, MOMENT / 1000, str(MOMENT),
        "2026-03-14T14:00:00Z", "2026-03-14 14:00:00", "2026-03-14T15:00:00+01:00",
        "2026/03/14 14:00", "14.03.2026 14:00", "14/03/2026 14:00:00", "3/14/2026 2:00 PM",
        "14 Mar 2026 14:00", "March 14, 2026 14:00", "Sat, 14 Mar 2026 14:00:00 GMT",
        " 14-Mar-26 14:00 ",
    ],
)  # fmt: skip
def test_spellings_of_one_moment(value):
    assert times.milliseconds(value) == MOMENT


def test_an_ambiguous_date_is_never_guessed():
    assert math.isnan(times.milliseconds("01/02/2026"))
    assert times.milliseconds("01/02/2026", "dmy") == times.milliseconds("2026-02-01")
    assert times.milliseconds("01/02/2026", "mdy") == times.milliseconds("2026-01-02")


@pytest.mark.parametrize("value", [True, None, "", "soon", "may", "1.2.3", 10**40, math.inf, [1]])
def test_what_is_no_time(value):
    assert math.isnan(times.milliseconds(value))


@given(st.text("0123456789 :/.-+TZMarPé", max_size=30) | st.integers() | st.floats())
def test_any_value_gives_a_whole_number_or_nan(value):
    moment = times.milliseconds(value)
    assert math.isnan(moment) or moment == int(moment)


@pytest.mark.parametrize(
    ("event", "path"),
    [
        ({"born": "1990-01-01", "ts": MOMENT}, ("ts",)),
        ({"meta": {"seen": "2026-03-14 14:00:00"}}, ("meta", "seen")),
        ({"response_time": 250, "bytes": MOMENT}, None),
    ],
)
def test_the_time_field_is_inferred(event, path):
    assert time_field(event) == path
