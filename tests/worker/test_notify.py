import json
import time
from email.utils import formatdate

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import SecretStr

from worker.cli.control import seconds_in
from worker.config.sources import load
from worker.errors import Misuse
from worker.kafka.published import PublishedAlert
from worker.notify.backlog import Backlog, Item, Position
from worker.notify.endpoint import Endpoint, NotDelivered, retry_after
from worker.notify.receivers import receivers_of


def record(number, state="opened", **more):
    cause = {"field": "heat", "observed": 91.5, "expected": 60.25, "share": 1}
    return {
        "v": 1, "incident": f"events:0:{number}", "state": state, "kind": "key", "key": "pump-7",
        "key_count": 1, "keys": [], "severity": "warning", "first_ts": 1_800_000_000_000,
        "last_ts": 1_800_000_000_000, "count": 1, "peak_score": 4.0, "ids": [f"events:0:{number}"],
        "model": "m", "explanation": [cause],
        "reason": "recovered" if state == "resolved" else None,
    } | more  # fmt: skip


def alert(*arguments, **more):
    return msgspec.convert(record(*arguments, **more), PublishedAlert)


def backlog_of(alerts, start=Position(0, 0), least="warning"):  # noqa: B008
    backlog = Backlog(least)
    backlog.begin(0, start.offset)
    for offset, one in list(enumerate(alerts))[start.replay_from :]:
        backlog.add(0, offset, one, b"")
    return backlog


def test_the_mild_and_the_muted_are_left_out_but_whoever_was_told_hears_the_end():
    grave = {"severity": "critical"}
    alerts = [alert(1), alert(2, **grave, muted=True), alert(3), alert(3, "updated", **grave)]
    alerts += [alert(1, "resolved"), *(alert(n, "resolved", **grave, muted=True) for n in (2, 3))]
    assert [one.offset for one in backlog_of(alerts, least="critical").waiting] == [3, 6]


_ALERTS = st.builds(
    alert, st.integers(0, 3), st.sampled_from(["updated", "resolved"]), muted=st.booleans()
)


@given(st.lists(_ALERTS, min_size=1, max_size=20), st.integers(0, 20))
def test_a_restart_goes_on_as_if_there_had_been_none(alerts, delivered):
    def summary(backlog):
        waiting = [(one.offset, one.previous and one.previous.offset) for one in backlog.waiting]
        return waiting, sorted(one.incident for one in backlog.open_alerts())

    before = backlog_of(alerts)
    for _ in before.waiting[:delivered]:
        before.delivered(before.next())
    assert summary(backlog_of(alerts, before.positions().get(0, Position(0, 0)))) == summary(before)


def test_a_refused_alert_is_given_up_only_once_another_is_taken():
    backlog = backlog_of([alert(1), alert(1, "resolved"), alert(2)])
    assert not any(backlog.refused(backlog.next()) for _ in range(9))
    assert backlog.next().offset == 2
    backlog.delivered(backlog.next())
    assert backlog.positions() == {}
    assert backlog.refused(backlog.next())
    assert [one.offset for one in backlog.waiting] == [1]


def test_a_key_cannot_ping_link_or_format_in_slack():
    [slack] = receivers_of(
        load({"slack": "http://127.0.0.1/", "dashboard_url": "https://d.example/"})
    )
    item = Item(0, 0, alert(7, key="`<!channel> @here\n*<http://x|y>&"))
    assert json.loads(slack.body(item))["text"].splitlines() == [
        "*Warning:* `'&lt;!channel&gt; @\u200bhere\\n*&lt;http://x|y&gt;&amp;`, "
        "1 anomaly, from 2027-01-15 08:00:00 UTC",
        "`heat` read `91.5`, expected `60.25`",
        "<https://d.example/#incident=events:0:7|See the readings> of incident `events:0:7`",
    ]


def test_retry_after():
    assert retry_after(formatdate(time.time() + 100, usegmt=True)) == pytest.approx(100, abs=30)
    assert list(map(retry_after, ["7", "", "-1", "nan", "1e9", "soon"])) == [7, 0, 0, 0, 3_600, 0]


def test_credentials_go_in_a_header_and_a_redirect_is_no_delivery(new_hook):
    hook = new_hook()
    Endpoint(SecretStr(hook.url.replace("//", "//me:p%40ss@"))).post(b"{}")
    assert hook.requests[0].headers["Authorization"] == "Basic bWU6cEBzcw=="
    hook.answer = lambda body: (302, {"Location": hook.url})
    with pytest.raises(NotDelivered) as raised:
        Endpoint(SecretStr(hook.url)).post(b"{}")
    assert raised.value.cause == "it answered 302 Found"


def test_how_long_a_mute_lasts():
    assert list(map(seconds_in, ["90s", "1h30m", "2 H", "0.5d"])) == [90, 5_400, 7_200, 43_200]
    for wrong in ("2", "", "0s", "-1h", "2 weeks", "9999d"):
        with pytest.raises(Misuse, match="--for must be a time"):
            seconds_in(wrong)


def test_offsets_that_begin_again_are_not_taken_for_a_replay():
    backlog = backlog_of([alert(1), alert(2)], Position(2, 0))
    backlog.add(0, 0, alert(3), b"")
    assert [one.alert.incident for one in backlog.waiting] == ["events:0:3"]
