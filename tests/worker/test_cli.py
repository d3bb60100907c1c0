"""The command as a user runs it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from deploy.kafka.local_kafka import free_port
from tests.support import LKPLO, as_events, blobs, check_schema, detect, json_lines, lkplo


def write(events, name="events.jsonl"):
    lines = (event if isinstance(event, str) else json.dumps(event) for event in events)
    Path(name).write_text("".join(f"{line}\n" for line in lines))
    return name


def test_score_gives_one_record_for_each_in_order(rng):
    events = as_events(blobs(rng, 600))
    events[500]["x3"] = 90
    lines = [*events[:10], "oops", *events[10:400], {"note": "hi"}, *events[400:]]

    done = lkplo("score", write(lines))

    assert done.returncode == 0
    scores = json_lines(done.stdout)
    check_schema("score", scores)
    assert [score["id"] for score in scores] == [str(i) for i in range(602)]
    assert scores[10]["error"].startswith("line 11: not JSON")
    assert scores[401]["error"].startswith("line 402: no usable field")
    assert scores[502]["anomaly"]
    scored = [score["score"] for score in scores if score["status"] == "scored"]
    assert scored == detect(events).scores[256:].tolist()


def test_key_time_id_and_label_are_reported_and_never_scored(rng):
    events = as_events(blobs(rng, 400))
    dressed = [
        {"meta": {"Pump": i % 3}, "ts": 1_773_496_800 + i, "ref": i * i % 7, "Bad": i % 5, **event}
        for i, event in enumerate(events)
    ]
    flags = ("--key-field", "meta.pump", "--id-field", "ref", "--label", "bad")

    done = lkplo("score", write(dressed), *flags)

    scores, decisions = json_lines(done.stdout), json_lines(done.stderr)[0]["decisions"]
    assert {"field": "ts", "use": "ignored", "why": "event time"} in decisions
    assert (scores[4]["key"], scores[4]["ts"], scores[4]["event_id"]) == ("1", 1773496804000, "2")
    plain = detect(events, keys=[one["key"] for one in scores], times=[one["ts"] for one in scores])
    assert [score["score"] for score in scores[256:]] == plain.scores[256:].tolist()


def test_standard_input_is_answered_as_it_comes():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*LKPLO, "score", "-"], text=True, **pipes) as process:
        for number in range(3):
            print('{"x": 1}', file=process.stdin, flush=True)
            assert json.loads(process.stdout.readline())["id"] == str(number)
        _, log = process.communicate()
    assert "nothing was scored: --warmup takes 256" in log


def test_a_reader_that_leaves_early_causes_no_traceback(rng):
    command = [*LKPLO, "score", write(as_events(blobs(rng, 10_000)))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["score", "absent.csv"], "cannot open absent.csv: No such file or directory"),
        (["score", "-", "--warmup", "1"], "--warmup must be a whole number of at least 32, got 1"),
        (
            ["run", "-X", "colour=red"],
            'a Kafka property is wrong: No such configuration property: "colour"',
        ),
        (["replay", "-", "--rate", "0"], "--rate must be above 0, got 0"),
    ],
)
def test_misuse_is_one_line_and_exit_2(arguments, message):
    done = lkplo(*arguments)
    assert (done.returncode, done.stdout, done.stderr) == (2, "", f"error: {message}\n")


def test_an_unreachable_broker_is_one_line_and_exit_1():
    address = f"127.0.0.1:{free_port()}"
    done = lkplo("run", "--bootstrap-servers", address, "--connect-timeout", "1")
    [line] = done.stderr.splitlines()
    assert done.returncode == 1
    assert line.startswith(f"error: cannot reach Kafka at {address}")


def test_help_imports_nothing_heavy():
    probe = "import sys, worker.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert "typer" in loaded
    assert not {"numpy", "sklearn", "river", "confluent_kafka", "structlog"} & set(loaded)


def test_the_end_of_a_file_gives_an_open_incident_a_last_update(rng):
    heat = rng.normal(40, 0.3, 1_100)
    heat[1_000:] += 15
    events = [{"ts": 1_773_496_800 + 60 * i, "heat": value} for i, value in enumerate(heat)]

    lkplo("score", write(events), "--alerts", "alerts.jsonl")

    last = json_lines(Path("alerts.jsonl").read_text())[-1]
    assert (last["state"], last["count"]) == ("updated", 100)
    assert last["last_ts"] == 1_000 * events[-1]["ts"]
