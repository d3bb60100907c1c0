import numpy as np

from lkplo_stream.stream import incidents
from lkplo_stream.stream.incidents import CALM_EVENTS, Incidents, Source
from tests.support import as_events, blobs, detect


def observe(scores, keys=None):
    count = len(scores)
    ids = [f"e{i}" for i in range(count)]
    source = Source(ids, keys or [None] * count, 1000.0 * np.arange(count), [None] * count)
    return Incidents(3).observe(
        source, range(count), np.array(scores, float), ["m"] * count, lambda _: ()
    )


def test_a_run_of_anomalies_is_one_incident():
    opened, resolved = observe([0, 4, 0, 9, 5] + [0] * CALM_EVENTS)
    assert (opened.id, opened.state, opened.severity, opened.count) == (
        "e1",
        "opened",
        "warning",
        1,
    )
    assert (resolved.id, resolved.state, resolved.reason) == ("e1", "resolved", "recovered")
    assert (resolved.ids, resolved.peak_score, resolved.severity) == (
        ("e1", "e3", "e4"),
        9,
        "critical",
    )
    assert (resolved.first_time, resolved.last_time) == (1_000, 4_000)


def test_it_stays_open_until_its_own_key_is_calm():
    news = observe([4, 4] + [0] * 2 * CALM_EVENTS, ["a", "b"] + ["b"] * 2 * CALM_EVENTS)
    assert [(one.key, one.state) for one in news] == [
        ("a", "opened"),
        ("b", "opened"),
        ("b", "resolved"),
    ]


def test_open_incidents_and_their_ids_are_bounded(monkeypatch):
    monkeypatch.setattr(incidents, "MAX_OPEN", 2)
    *_, evicted = observe([4] * 102, ["a"] * 100 + ["b", "c"])
    assert (evicted.key, evicted.reason, evicted.count, len(evicted.ids)) == (
        "a",
        "silent",
        100,
        20,
    )


def test_a_key_that_is_not_heard_from_goes_silent(monkeypatch):
    monkeypatch.setattr(incidents, "SILENT_EVENTS", 10)
    assert observe([4] + [0] * 10, ["a"] + ["b"] * 10)[-1].reason == "silent"


def test_the_explanation_names_the_field_in_its_own_units(rng):
    rows = blobs(rng, 1_500) * 10 + 1_000
    rows[-1] = [1_090, 930, 1_000, 2_000, 1_020]  # of the second group, but for x3
    [incident] = [
        one for one in detect(as_events(rows), alert_rate=1e-6).incidents if one.id == "1499"
    ]
    cause = incident.explanation[0]
    assert (cause.field, cause.observed) == ("x3", 2_000)
    assert 1_040 < cause.expected < 1_080
    assert cause.share > 0.95
