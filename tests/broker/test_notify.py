import json
import signal

from confluent_kafka import Producer

from tests.broker.rig import PATIENCE, QUICK, wait_for
from tests.receivers import Alertmanager
from tests.support import as_events, blobs, check_schema, lkplo
from tests.worker.test_notify import record


def publish(rig, *records):
    producer = Producer({"bootstrap.servers": rig.address, "enable.idempotence": True})
    for one in records:
        producer.produce(f"{rig.prefix}.alerts", json.dumps(one), partition=0)
    assert not producer.flush(PATIENCE)


def notifier(rig, *flags):
    return rig.start(*QUICK[:4], *flags, command="notify")


def test_a_receiver_that_is_down_loses_nothing_and_holds_up_no_other(rig, new_hook):
    webhook, slack = new_hook(), new_hook()
    webhook.answer = lambda body: (429, {"Retry-After": "2"})
    flags = ("--webhook", webhook.url, "--slack", slack.url, "--webhook-token", "t0ken-t0ken")
    first = notifier(rig, *flags)
    first.wait_for_log("there is no topic")
    rig.create(f"{rig.prefix}.alerts", 2)
    records = [record(n, state) for n in range(350) for state in ("opened", "resolved")]
    publish(rig, {"not": "an alert"}, *records)
    wait_for(lambda: len(slack.taken) == 700 and len(webhook.requests) > 1, "the deliveries")
    assert webhook.requests[1].at - webhook.requests[0].at >= 2
    assert webhook.requests[0].headers["Authorization"] == "Bearer t0ken-t0ken"
    first.stop(signal.SIGKILL)

    webhook.answer = lambda body: (400 if body == records[3] else 200, {})
    second = notifier(rig, *flags)
    second.wait_for_log("the receiver takes other alerts but not this one")
    wait_for(lambda: len(webhook.taken) == 699, "the backlog")
    assert webhook.taken == records[:3] + records[4:]
    assert second.stop() == 0
    assert not any(secret in first.output + second.output for secret in ("s3cret", "t0ken"))


def test_alertmanager_fires_escalates_is_kept_alive_and_resolves(rig, new_hook, tmp_path):
    def told(status):
        alerts = (one for body in paged.taken for one in body["alerts"] if one["status"] == status)
        return {one["labels"]["incident"]: one for one in alerts}

    server = Alertmanager(tmp_path, paged := new_hook())
    rig.create(f"{rig.prefix}.alerts", 1)
    flags = ("--alertmanager", server.url, "--dashboard-url", "https://d.example")
    grave = {"severity": "critical"}
    with server.running():
        first = notifier(rig, *flags)
        publish(
            rig, record(1), record(2, key='"}\n{{ . }}'), record(2, "resolved", key='"}\n{{ . }}')
        )
        publish(rig, record(3, muted=True), record(1, "updated", **grave))
        wait_for(lambda: server.firing() == [("events:0:1", "critical")], "the one that lasts")
        assert set(told("firing")) == {"events:0:1", "events:0:2"}
        assert (
            told("firing")["events:0:2"]["generatorURL"] == "https://d.example/#incident=events:0:2"
        )
        assert first.stop() == 0
    notifier(rig, *flags)
    with server.running():  # which has forgotten it, as the notifier has
        wait_for(lambda: server.firing() == [("events:0:1", "critical")], "its renewal")
        publish(rig, record(1, "resolved", **grave))
        wait_for(lambda: server.firing() == [], "its end")


def test_false_alarms_and_mutes_outlive_a_kill_and_reach_no_receiver(rig, rng, new_hook):
    def control(*arguments):
        done = lkplo("control", *arguments, *rig.flags)
        return done.stdout + done.stderr

    def spike(key, size=250):
        [event] = rig.send(as_events(blobs(rng, 1) * 0 + [size, 0, 0, 0, 0]), key=key)
        rig.wait_until_answered()
        return next(one for one in rig.records("scores") if one["id"] == event)

    rig.create(rig.input, 2)
    hook, worker = new_hook(), rig.start(*QUICK)
    notifier(rig, "--webhook", hook.url, "--min-severity", "critical")
    rig.send(as_events(blobs(rng, 1_500)), key=b"calm")
    incident = spike(b"a")["id"]
    wait_for(lambda: any(one["incident"] == incident for one in hook.taken), "the notification")
    assert "has no incident" in control("false-alarm", f"{rig.input}:0:999999")
    assert "no longer alert" in control("false-alarm", incident)
    assert "No worker knows that key" in control("mute", "--key", "b", "--for", "2h")
    worker.stop(signal.SIGKILL)
    rig.start(*QUICK)
    assert [spike(b"a")["anomaly"], spike(b"b", -900)["anomaly"]] == [False, True]
    muted, false_alarm = control("list").splitlines()
    assert muted.startswith("muted: b until 20")
    assert false_alarm.startswith(f"false alarm {incident}: a, x0 +2")
    assert "alert again" in control("undo", incident)
    assert control("mute", "--for", "1s").count("everything is muted") == 1
    wait_for(
        lambda: any("time is up" in one["message"] for one in rig.records("models")), "its end"
    )
    last = spike(b"a", 5_000)["id"]
    wait_for(lambda: any(one["incident"] == last for one in hook.taken), "the next notification")
    assert "b" not in {one["key"] for one in hook.taken}
    assert [one["muted"] for one in rig.records("alerts") if one["key"] == "b"] == [True]
    check_schema("alert", hook.taken)
