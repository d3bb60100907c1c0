"""SASL over TLS, the ACLs of docs/security.md, and secrets."""

import base64
import json
import os
import subprocess

import pytest

from tests.broker.rig import PATIENCE, Rig
from tests.broker.secure import PASSWORD, USER, certificate, documented_acls, grant, secured_kafka
from tests.support import LKPLO, as_events, blobs
from worker.kafka.topics import OWN_TOPICS

VARIABLE = "LKPLO_KAFKA__SASL_PASSWORD"
VERBOSE = ("--log-level", "debug", "-X", "debug=all")
EXACTLY_ONCE = ("--guarantee", "exactly-once")


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with secured_kafka(tmp_path_factory.mktemp("secured")) as broker:
        yield broker


@pytest.fixture
def rig(kafka, tmp_path):
    rig = Rig(kafka.address, tmp_path)
    rig.flags += ["--bootstrap-servers", kafka.secure_address, "--warmup", "32", "--adapt", "off"]
    rig.flags += ["-X", "security.protocol=sasl_ssl", "-X", f"ssl.ca.location={kafka.certificate}"]
    rig.flags += ["-X", "sasl.mechanism=PLAIN", "-X", f"sasl.username={USER}"]
    rig.create(rig.input, 1)
    yield rig
    rig.close()


def start(rig, *flags, **variables):
    """Standard output joins the log."""
    command = ["sh", "-c", 'exec "$@" >&2', "sh", *LKPLO, "run", *rig.flags, *flags]
    return rig.launch(command, os.environ | variables)


def assert_hidden(password, output):
    as_sent = base64.b64encode(f"\0{USER}\0{password}".encode()).decode()
    for form in (password, password.encode().hex(), as_sent):
        assert form not in output


def error_of(rig, *flags, password=PASSWORD):
    """The one line with which a worker fails, beside its log."""
    command = [*LKPLO, "run", *rig.flags, "-X", f"sasl.password={password}", *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert (done.returncode, done.stdout) == (1, ""), done.stderr
    assert_hidden(password, done.stderr)
    lines = [line for line in done.stderr.splitlines() if not line.startswith("{")]
    assert [line[:7] for line in lines] == ["error: "], done.stderr
    return lines[0]


def score(rig, worker, events):
    ids = rig.send([b"not JSON", *events])
    worker.wait_for_log("scoring")
    rig.wait_until_answered()
    assert worker.stop() == 0, worker.output[-2_000:]
    assert_hidden(PASSWORD, worker.output)
    assert worker.logged("worker started")[0]["settings"]["kafka"]["sasl.password"] == "*" * 10
    assert not worker.logged("cannot check")
    return [one for one in rig.records("scores") if one["id"] in ids]


def test_the_documented_acls_suffice_and_no_log_holds_the_password(rig, rng, tmp_path):
    acls = documented_acls()
    grant(rig, [row for row in acls if row[0] != "TransactionalId"])
    worker = start(rig, *VERBOSE, **{VARIABLE: PASSWORD})
    first = score(rig, worker, as_events(blobs(rng, 40)))
    assert [one["status"] for one in first] == ["warming"] * 32 + ["scored"] * 8
    assert worker.logged("SASL"), "librdkafka's own log is to be searched too"

    grant(rig, acls)
    config = tmp_path / "secret.toml"
    config.write_text(f'[kafka]\n"sasl.password" = {json.dumps(PASSWORD)}')
    scram = ("-X", "sasl.mechanism=SCRAM-SHA-512")
    worker = start(rig, *VERBOSE, *EXACTLY_ONCE, *scram, "--config", str(config))
    second = score(rig, worker, as_events(blobs(rng, 5)))
    assert [one["model"] for one in second] == [first[-1]["model"]] * 5


def test_topics_that_exist_need_no_right_to_create_or_describe(rig):
    for name in OWN_TOPICS:
        rig.create(
            f"{rig.prefix}.{name}", 1, **{"cleanup.policy": "compact"} if name == "state" else {}
        )
    grant(rig, [row for row in documented_acls() if row[3] not in ("Create", "DescribeConfigs")])
    worker = start(rig, **{VARIABLE: PASSWORD})
    rig.send([{"x": 1}])
    worker.wait_for_log("cannot check that the state topic is compacted")
    rig.wait_until_answered()
    assert worker.stop() == 0, worker.output


def test_a_wrong_password(rig):
    error = error_of(rig, *VERBOSE, password="n0t-the-one")
    assert "refused the credentials" in error


def test_a_wrong_mechanism(rig):
    error = error_of(rig, "-X", "sasl.mechanism=SCRAM-SHA-256")
    assert "Unsupported SASL mechanism" in error
    assert "SCRAM-SHA-512" in error  # what the broker offers


def test_an_untrusted_certificate(rig, tmp_path):
    error = error_of(rig, "-X", f"ssl.ca.location={certificate(tmp_path, 'stranger')}")
    assert "has a certificate that is not trusted" in error
    assert "ssl.ca.location" in error


def test_plaintext_against_the_tls_port(rig):
    error = error_of(rig, "-X", "security.protocol=plaintext", "--connect-timeout", "2")
    assert "Does that port speak security.protocol=plaintext?" in error


@pytest.mark.parametrize(
    ("missing", "flags", "named"),
    [
        ("Topic <input> Read", (), "{}-events"),
        ("Group <group> Read", (), "needs Read on its group"),
        ("Topic <prefix>. Read", (), "cannot read {}."),
        ("Topic <prefix>. Write", (), "cannot write to {}."),
        ("TransactionalId <group>- Write", EXACTLY_ONCE, "needs Write on the transactional ids"),
    ],
)
def test_a_missing_acl_is_named(rig, missing, flags, named):
    grant(rig, [row for row in documented_acls() if f"{row[0]} {row[1]} {row[3]}" != missing])
    rig.send([{"x": 1}])
    error = error_of(rig, *flags)
    assert "authorization failed" in error.lower()
    assert named.format(rig.prefix) in error
