"""A broker with SASL over TLS that denies by default, and the ACLs that the doc lists."""

import re
import secrets
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from deploy.kafka.local_kafka import free_port
from tests.broker.rig import running_kafka, wait_for
from tests.support import ROOT, cannot_test

USER = "lkplo"
PASSWORD = f"pw-{secrets.token_hex(12)}"

_PROTOCOLS = "PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT"
_MODULES = "org.apache.kafka.common.security"


@dataclass(frozen=True)
class Secured:
    address: str  # plaintext, where the tests' own clients may do anything
    secure_address: str
    certificate: Path


def certificate(folder, name):
    """Self-signed, for loopback. Its key is beside it."""
    if not shutil.which("openssl"):
        cannot_test("NOT TESTED WITH TLS: openssl is not installed")
    path = folder / f"{name}.pem"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
    command += ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    command += ["-out", path, "-keyout", path.with_suffix(".key")]
    subprocess.run(command, capture_output=True, check=True)
    return path


@contextmanager
def secured_kafka(folder):
    public, keystore = certificate(folder, "broker"), folder / "keystore.pem"
    keystore.write_text(public.with_suffix(".key").read_text() + public.read_text())
    ports = set()
    while len(ports) < 3:
        ports.add(free_port())
    plain, secure, controller = ports
    listeners = f"PLAINTEXT://127.0.0.1:{plain},SASL_SSL://127.0.0.1:{secure}"
    properties = {
        "listeners": f"{listeners},CONTROLLER://127.0.0.1:{controller}",
        "advertised.listeners": listeners,
        "listener.security.protocol.map": _PROTOCOLS,
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        "allow.everyone.if.no.acl.found": "false",
        "super.users": "User:ANONYMOUS",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(keystore),
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'{_MODULES}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
        ),
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
            f"{_MODULES}.scram.ScramLoginModule required;"
        ),
    }
    with running_kafka(folder, plain, **properties) as broker:
        _add_scram_user(AdminClient({"bootstrap.servers": broker.address}))
        yield Secured(broker.address, f"127.0.0.1:{secure}", public)


def _add_scram_user(admin):
    info = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
    user = UserScramCredentialUpsertion(USER, info, PASSWORD.encode())
    admin.alter_user_scram_credentials([user])[USER].result()
    wait_for(lambda: admin.describe_user_scram_credentials().result(), "the SCRAM user")


def documented_acls():
    """Each row's resource, name, pattern and operation."""
    text = (ROOT / "docs" / "security.md").read_text()
    return re.findall(r"^\| (\w+) \| `(\S+)` \| (literal|prefixed) \| (\w+) \|", text, re.MULTILINE)


def grant(rig, rows):
    """Returns once the broker heeds them."""
    bindings = [
        AclBinding(
            ResourceType[_constant(resource)],
            re.sub("<prefix>|<group>", rig.prefix, name).replace("<input>", rig.input),
            ResourcePatternType[pattern.upper()],
            f"User:{USER}",
            "*",
            AclOperation[_constant(operation)],
            AclPermissionType.ALLOW,
        )
        for resource, name, pattern, operation in rows
    ]
    for outcome in rig.admin.create_acls(bindings).values():
        outcome.result()
    every = AclBindingFilter("any", None, "any", None, None, "any", "any")
    wait_for(lambda: set(rig.admin.describe_acls(every).result()) >= set(bindings), "the ACLs")


def _constant(name):
    return re.sub("(?<=.)(?=[A-Z])", "_", name).upper()
