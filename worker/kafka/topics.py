"""Makes sure at the start that every topic is there."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import structlog
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from worker.errors import Failure
from worker.kafka.clients import LARGEST_RECORD, Clients, cause_of

log = structlog.get_logger()

_NEW_INPUT_PARTITIONS = 4
_CREATE_SECONDS = 5


@dataclass(frozen=True)
class Topic:
    partitions: int
    largest: int  # bytes in a record


def ensure_topics(
    clients: Clients,
    input_topic: str,
    outputs: Sequence[str] = (),
    stopped: Callable[[], bool] = lambda: False,
) -> dict[str, Topic]:
    """Create what is missing, as wide as the input."""
    admin = clients.admin()
    counts = clients.connect(admin, stopped)
    width = counts.get(input_topic) or _NEW_INPUT_PARTITIONS
    missing = [name for name in (input_topic, *outputs) if not counts.get(name)]
    refusals = _create(admin, missing, width) if missing else {}

    deadline = time.monotonic() + _CREATE_SECONDS
    while missing:
        # Asking for a topic by name creates it on a broker that makes topics on first use.
        counts |= {name: _partitions(admin, name) for name in missing}
        missing = [name for name in missing if not counts[name]]
        if missing and (set(missing) <= set(refusals) or time.monotonic() > deadline):
            cause = refusals.get(missing[0], "it did not appear")
            raise Failure(
                f"cannot create the topics {', '.join(missing)}: {cause.rstrip('.')}. "
                "Create them, or allow this client to."
            )
        time.sleep(0.1 if missing else 0)
    names = (input_topic, *outputs)
    limits = _size_limits(admin, names)
    return {name: Topic(counts[name], limits.get(name, LARGEST_RECORD)) for name in names}


def _size_limits(admin: AdminClient, names: Sequence[str]) -> dict[str, int]:
    """Of the topics whose settings this client may read."""
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in names]
    limits = {}
    for resource, outcome in admin.describe_configs(resources, request_timeout=1).items():
        with suppress(KafkaException, KeyError):
            limit = int(outcome.result()["max.message.bytes"].value)
            limits[resource.name] = min(limit, LARGEST_RECORD)
    return limits


def _create(admin: AdminClient, names: list[str], partitions: int) -> dict[str, str]:
    """Returns why, for each topic that was refused."""
    topics = [NewTopic(name, partitions) for name in names]
    refusals = {}
    for name, outcome in admin.create_topics(topics, request_timeout=_CREATE_SECONDS).items():
        try:
            outcome.result()
            log.info("topic created", topic=name, partitions=partitions)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:  # another worker was first
                refusals[name] = cause_of(error)
    return refusals


def _partitions(admin: AdminClient, name: str) -> int:
    try:
        return len(admin.list_topics(name, timeout=_CREATE_SECONDS).topics[name].partitions)
    except KafkaException:
        return 0
