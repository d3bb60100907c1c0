"""Turns what was clicked on the page into commands for the workers."""

from __future__ import annotations

import time
from typing import Annotated, Any, Literal

import msgspec
from starlette.exceptions import HTTPException

from worker.kafka.commands import Command, Text
from worker.kafka.published import PublishedNotice
from worker.records import source_of
from worker.web.dashboard.feed import Feed


class Answer(msgspec.Struct):
    action: Literal["accept", "reject", "false-alarm", "undo", "mute", "unmute"]
    source: str = ""
    key: Text | None = None
    incident: Text | None = None
    seconds: Annotated[int, msgspec.Meta(ge=1, le=366 * 86_400)] = 3_600


def command_for(answer: Answer, feed: Feed) -> Command:
    board, action = feed.board, answer.action
    with feed.lock:
        if action in ("accept", "reject"):
            change = board.pending_change(answer.source, answer.key)
            return _to(change, "that change is no longer held", action=action, key=answer.key)
        if action in ("false-alarm", "undo"):
            kept = board.incidents.get(answer.incident) if action == "false-alarm" else None
            owner = board.sources.get(source_of(answer.incident or "") or "")
            owner = owner if kept or action == "undo" else None
            about = {"incident": answer.incident, "alert": kept.alert if kept else None}
            return _to(owner, "that incident is not known here", action=action, **about)
        latest = max(board.sources.values(), key=lambda one: one.at, default=None)
        command = _to(latest, "no worker is known yet", action=action, key=answer.key)
        seen = {one.partition for one in board.sources.values() if one.topic == command.topic}
    until = int(1000 * (time.time() + answer.seconds)) if action == "mute" else None
    partitions = tuple(sorted({*seen, *range(feed.partitions(command.topic))}))
    return msgspec.structs.replace(command, partitions=partitions, until=until)


def _to(notice: PublishedNotice | None, if_none: str, **fields: Any) -> Command:
    """A command for the partition that the notice came from."""
    if notice is None:
        raise HTTPException(409, if_none)
    return Command(group=notice.group, topic=notice.topic, partitions=(notice.partition,), **fields)
