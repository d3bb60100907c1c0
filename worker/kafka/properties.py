"""Refuses the user's librdkafka properties that cannot be honoured, and says why."""

from __future__ import annotations

from collections.abc import Mapping

from worker.errors import Misuse

GUARANTEED = {"enable.auto.commit": False, "enable.auto.offset.store": False}
"""What the promise of no loss rests on."""

_OFF, _LOSES = ("false", "f", "0"), "would let events be lost"
_ONLY = {  # the values that a property may have, and what another would do
    **dict.fromkeys((*GUARANTEED, "auto.commit.enable"), (_OFF, _LOSES)),
    **dict.fromkeys(("acks", "request.required.acks"), (("all", "-1"), _LOSES)),
    "partition.assignment.strategy": (
        ("cooperative-sticky",),
        "is not supported: a rebalance must be cooperative, so that only the partitions that move "
        "stop. Leave it out, or set group.protocol=consumer to let the broker assign",
    ),
}
_SET_BY_FLAG = {
    "transactional.id": "--guarantee exactly-once",
    "group.id": "--group-id",
    "auto.offset.reset": "--offset-reset",
}
_NO_IAM = (
    "needs a token callback, which lkplo does not have. So Amazon MSK's IAM authentication is not "
    "supported; use SASL/SCRAM or client certificates, or sasl.oauthbearer.method=oidc"
)


def check_properties(properties: Mapping[str, str]) -> None:
    """Raises `Misuse`. What librdkafka itself refuses is reported as each client is built."""
    for given, value in properties.items():
        name = given.removeprefix("topic.")  # librdkafka takes a topic's properties either way
        if name in _ONLY and value.strip().lower() not in _ONLY[name][0]:
            raise Misuse(f"the Kafka property {given}={value} {_ONLY[name][1]}")
        if name in _SET_BY_FLAG:
            raise Misuse(f"the Kafka property {given} cannot be set; use {_SET_BY_FLAG[name]}")
        if name in ("logger", "on.delivery", "on.commit") or name.endswith(("_cb", ".cb")):
            raise Misuse(
                f"the Kafka property {given} takes a function, and cannot be given as text"
            )
        if name in ("sasl.mechanism", "sasl.mechanisms") and _needs_callback(value, properties):
            raise Misuse(f"the Kafka property {given}={value} {_NO_IAM}")


def _needs_callback(mechanism: str, properties: Mapping[str, str]) -> bool:
    is_oidc = properties.get("sasl.oauthbearer.method", "").lower() == "oidc"
    has_tokens = is_oidc or "enable.sasl.oauthbearer.unsecure.jwt" in properties
    return mechanism.upper() == "AWS_MSK_IAM" or (
        mechanism.upper() == "OAUTHBEARER" and not has_tokens
    )
