"""From a record's bytes to an event, or to the reason why it is none."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import msgspec

MAX_DEPTH = 32
MAX_BYTES = 4_000_000
FRAMING = 5  # bytes

CAUSES = (
    "empty", "tombstone", "not UTF-8", "not JSON", "not an object", "nested too deep",
    "no usable field", "key too long", "too large", "too many fields", "needs a registry",
    "unknown schema", "does not fit its schema",
)  # fmt: skip
"""How the reason for a dead letter begins."""

_JSON_NAMES = {list: "an array", str: "a string", bool: "a boolean", type(None): "null"}
_decode = msgspec.json.Decoder().decode


@dataclass(frozen=True)
class Bad:
    cause: str


Record = dict[str, Any] | Bad

TOO_DEEP = Bad(f"nested too deep: more than {MAX_DEPTH} levels")


def decode(payload: bytes | None) -> Record:
    """Never raises."""
    if payload is None:
        return Bad("tombstone: the record has no value")
    if len(payload) > MAX_BYTES:
        return Bad(f"too large: more than {MAX_BYTES:,} bytes")
    try:
        value = _decode(payload)
    except RecursionError:
        return TOO_DEEP
    except ValueError:
        return _second_look(payload)
    if type(value) is dict and payload.count(b"{") + payload.count(b"[") <= MAX_DEPTH:
        return value
    return as_event(value)


def is_framed(payload: bytes) -> bool:
    """A zero byte, then a schema's id in four more. No JSON begins so."""
    return len(payload) >= FRAMING and payload[0] == 0


def from_typed(value: object) -> Record:
    """From a format that has dates, decimals and bytes, which become text as in JSON."""
    try:
        return as_event(msgspec.to_builtins(value, str_keys=True, enc_hook=str))
    except RecursionError:
        return TOO_DEEP


def as_event(value: object) -> Record:
    if _deeper_than(value, MAX_DEPTH):
        return TOO_DEEP
    if not isinstance(value, dict):
        return Bad(f"not an object: the JSON is {_JSON_NAMES.get(type(value), 'a number')}")
    return value


def _second_look(payload: bytes) -> Record:
    """Name what is wrong. Or accept it: many producers write NaN, or a byte-order mark."""
    if not payload.strip():
        return Bad("empty: the record's value holds nothing")
    if is_framed(payload):
        return Bad(
            f"needs a registry: the record has Schema Registry framing (schema id "
            f"{int.from_bytes(payload[1:FRAMING])}), and no --registry-url is set"
        )
    try:
        value = json.loads(payload.decode("utf-8-sig"))
        msgspec.json.encode(value)  # refuses half a surrogate pair, which no output could carry
    except UnicodeDecodeError as error:
        return Bad(f"not UTF-8: byte {error.start} is 0x{error.object[error.start]:02x}")
    except RecursionError:
        return TOO_DEEP
    except json.JSONDecodeError as error:
        return Bad(f"not JSON: {error.msg.lower().removesuffix(' at')} at character {error.pos}")
    except ValueError as error:
        return Bad(f"not JSON: {str(error)[:100]}")
    return as_event(value)


def _deeper_than(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper_than(child, levels - 1) for child in children)
