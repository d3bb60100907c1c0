"""Makes sure at the start that every topic is there."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import structlog
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from worker.config.settings import OWN_TOPICS, Settings
from worker.errors import Failure
from worker.kafka.clients import LARGEST_RECORD, Clients
from worker.kafka.state.layout import TOPIC_CONFIG

log = structlog.get_logger()

_NEW_INPUT_PARTITIONS = 4
_CREATE_SECONDS = 5
_OVERHEAD = 4_096  # bytes left for a record's headers and framing
_ESSENTIAL = ("cleanup.policy",)
_ABOUT_SETTINGS = (
    KafkaError.POLICY_VIOLATION,
    KafkaError.INVALID_CONFIG,
    KafkaError.INVALID_REQUEST,
)
_CONFIGS = {
    "state": TOPIC_CONFIG,
    # A model can serve for longer than any retention time, and its notice is all that describes it.
    "models": {
        "retention.ms": "-1",
        "retention.bytes": str(2**26),
        "segment.bytes": TOPIC_CONFIG["segment.bytes"],
    },
}


@dataclass(frozen=True)
class Topic:
    partitions: int
    max_record_bytes: int
    cleanup: str | None  # its cleanup.policy; None if this client may not read it

    @property
    def max_payload(self) -> int:
        """The bytes that a record's key and value may take, beside its headers and framing."""
        return max(self.max_record_bytes - _OVERHEAD, self.max_record_bytes // 8)


def worker_topics(
    clients: Clients, settings: Settings, stopped: Callable[[], bool]
) -> tuple[Topic, dict[str, Topic]]:
    """Create and describe the input topic, and those that a worker writes to."""
    state = settings.topic("state")
    outputs = {settings.topic(name): _CONFIGS.get(name, {}) for name in OWN_TOPICS}
    topics = ensure_topics(clients, settings.input_topic, outputs, stopped)
    if (cleanup := topics[state].cleanup) is None:
        log.warning("cannot check that the state topic is compacted", topic=state)
    elif cleanup != "compact":
        raise Failure(
            f"{state} has cleanup.policy={cleanup}, under which Kafka deletes state that is still "
            "needed. Set cleanup.policy=compact."
        )
    return topics.pop(settings.input_topic), topics


def ensure_topics(
    clients: Clients,
    input_topic: str,
    outputs: Mapping[str, Mapping[str, str]] | None = None,
    stopped: Callable[[], bool] = lambda: False,
) -> dict[str, Topic]:
    """Create what is missing, as wide as the input. `outputs` gives each one's settings."""
    wanted = {input_topic: {}, **(outputs or {})}
    admin = clients.admin()
    counts = clients.connect(admin, stopped)
    partitions = counts.get(input_topic) or _NEW_INPUT_PARTITIONS
    missing = [name for name in wanted if not counts.get(name)]
    refusals = (
        _create(admin, {name: wanted[name] for name in missing}, partitions) if missing else {}
    )

    deadline = time.monotonic() + _CREATE_SECONDS
    while missing:
        # Asking for a topic by name creates it on a broker that makes topics on first use.
        counts |= {name: _partitions(admin, name) for name in missing}
        missing = [name for name in missing if not counts[name]]
        if missing and (set(missing) <= set(refusals) or time.monotonic() > deadline):
            cause = refusals.get(missing[0], "it did not appear")
            raise Failure(
                f"cannot create the topics {', '.join(missing)}: {cause.rstrip('.')}. "
                "Create them, or allow this client to. If they exist, it has no right to them."
            )
        time.sleep(0.1 if missing else 0)
    described = _describe(admin, list(wanted))
    return {
        name: Topic(counts[name], *described.get(name, (LARGEST_RECORD, None))) for name in wanted
    }


def _describe(admin: AdminClient, names: Sequence[str]) -> dict[str, tuple[int, str]]:
    """The size limit and cleanup policy of each topic whose settings this client may read."""
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in names]
    described = {}
    for resource, outcome in admin.describe_configs(resources, request_timeout=2).items():
        with suppress(KafkaException, KeyError):
            config = outcome.result()
            max_record_bytes = min(int(config["max.message.bytes"].value), LARGEST_RECORD)
            described[resource.name] = (max_record_bytes, config["cleanup.policy"].value)
    return described


def _create(
    admin: AdminClient, configs: Mapping[str, Mapping[str, str]], partitions: int
) -> dict[str, str]:
    """Create topics. Returns the cause for each one that was refused.

    Managed clusters restrict the settings, so a topic does without those that are not allowed.
    """
    errors = _request(admin, configs, partitions)
    for name in [name for name, error in errors.items() if error.code() in _ABOUT_SETTINGS]:
        essential = {key: value for key, value in configs[name].items() if key in _ESSENTIAL}
        allowed = dict(essential)
        for key, value in configs[name].items():
            if not _request(admin, {name: allowed | {key: value}}, partitions, is_trial=True):
                allowed[key] = value
        if left_out := sorted(configs[name].keys() - allowed.keys()):
            refusal = errors.pop(name).str()
            errors |= _request(admin, {name: allowed}, partitions)
            if name not in errors:
                log.warning(
                    f"the cluster refuses {', '.join(left_out)} for {name}, so its own defaults "
                    "apply. The topic may grow larger, or keep less history.",
                    cause=refusal,
                )
    return {name: error.str() for name, error in errors.items()}


def _request(
    admin: AdminClient,
    configs: Mapping[str, Mapping[str, str]],
    partitions: int,
    is_trial: bool = False,
) -> dict[str, KafkaError]:
    topics = [NewTopic(name, partitions, config=dict(configs[name])) for name in configs]
    outcomes = admin.create_topics(topics, request_timeout=_CREATE_SECONDS, validate_only=is_trial)
    errors = {}
    for name, outcome in outcomes.items():
        try:
            outcome.result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:  # another worker was first
                errors[name] = error.args[0]
        else:
            if not is_trial:
                log.info("topic created", topic=name, partitions=partitions)
    return errors


def _partitions(admin: AdminClient, name: str) -> int:
    try:
        return len(admin.list_topics(name, timeout=_CREATE_SECONDS).topics[name].partitions)
    except KafkaException:
        return 0
