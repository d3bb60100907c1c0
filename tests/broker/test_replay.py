import signal

from tests.broker.rig import wait_for
from tests.support import LKPLO, lkplo

TABLE = "pump,time,flow\n" + "".join(f"0{i % 2},2026-03-01 10:00:{i:02},{i}.5\n" for i in range(20))


def span(messages):
    times = [message.timestamp()[1] for message in messages]
    return max(times) - min(times)


def test_rows_arrive_as_keyed_json_and_bad_ones_are_reported(rig, tmp_path):
    (tmp_path / "pumps.csv").write_text(TABLE + "too,short\n")

    done = lkplo("replay", "pumps.csv", "--key-field", "pump", *rig.flags)

    assert done.returncode == 1
    assert '"line": 22' in done.stderr
    assert len(rig.messages("input")) == 20
    for message, event in zip(rig.messages("input"), rig.records("input"), strict=True):
        assert message.key().decode() == event["pump"] == f"0{int(event['flow']) % 2}"


def test_rate_and_speed_hold_events_back(rig, tmp_path):
    (tmp_path / "pumps.csv").write_text(TABLE)
    assert lkplo("replay", "pumps.csv", "--rate", "10", *rig.flags).returncode == 0
    assert span(rig.messages("input")) > 1_000  # 1.9 s, and sleeping is never too short
    assert lkplo("replay", "pumps.csv", "--speed", "10", *rig.flags).returncode == 0
    assert span(rig.messages("input")[20:]) > 1_000


def test_loop_goes_on_until_interrupted(rig, tmp_path):
    (tmp_path / "pumps.csv").write_text(TABLE)
    replay = rig.launch([*LKPLO, "replay", "pumps.csv", "--loop", "--rate", "100", *rig.flags])
    wait_for(lambda: len(rig.messages("input")) > 50, "a third round")
    replay.stop(signal.SIGINT)
    assert replay.logged("replayed")[0]["events"] == len(rig.messages("input"))
