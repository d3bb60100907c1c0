"""Brings a document of an earlier format up to the current one, one format at a time.

Each step is a module of pure functions on plain maps and lists. It knows neither the working
classes nor the stored types, so no change to those can alter how an earlier format is read. A field
that a step does not mention passes through, and `stored.py` then refuses it if it is unknown.

Each document is migrated by itself when it is opened. A state may mix formats, because a part is
written again only when it changes.
"""

from __future__ import annotations

from typing import Any

from lkplo_stream.snapshot.migrations import from_format_1, from_format_2

_STEPS = {1: from_format_1, 2: from_format_2}
"""By the format that each reads. Its result is of the next format."""


def migrate(content: dict[str, Any], kind: str, format: int) -> dict[str, Any]:
    """Migrate the content of a document in that `format`. `kind` is the name of its stored type."""
    for number, step in _STEPS.items():
        if number >= format:
            content = step.MIGRATIONS[kind](content)
    return content


def part_name(name: str, format: int) -> str:
    """The current name of a part that has this name beside a head of that `format`."""
    return from_format_1.part_name(name) if format == 1 else name
