"""Makes sure at the start that every topic is there."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

import structlog
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from worker.errors import Failure
from worker.kafka.clients import Clients, cause_of

log = structlog.get_logger()

_NEW_INPUT_PARTITIONS = 4
_CREATE_SECONDS = 5


def ensure_topics(
    clients: Clients,
    input_topic: str,
    outputs: Sequence[str] = (),
    stopped: Callable[[], bool] = lambda: False,
) -> dict[str, int]:
    """Create what is missing, as wide as the input. Returns each topic's number of partitions."""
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
    return counts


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
