"""Reads the settings: a flag wins over `LKPLO_*` variables, then `.env`, then the settings file."""

from __future__ import annotations

import io
import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import structlog
from dotenv import dotenv_values
from pydantic import ValidationError
from pydantic_settings import EnvSettingsSource, SettingsError

from lkplo_stream.events import folded
from worker.config.settings import PROPERTIES, Settings, flag, is_secret, kafka_properties
from worker.errors import Misuse, suggestion
from worker.text import decode_whole

log = structlog.get_logger()

_PREFIX = "LKPLO_"
_SERVICE_LINK = re.compile(r"SERVICE_(HOST|PORT)|PORT_\d+_(TCP|UDP)")  # as Kubernetes adds them
_PASTED_SPACE = re.compile(r"(=|^|(?=\s*=))\u00a0", re.MULTILINE)  # no-break, beside a name


def load(flags: dict[str, Any], config: Path | None = None) -> Settings:
    """Merge and validate the settings. Raises `Misuse`, naming a wrong one and its origin."""
    layers: list[tuple[dict[str, Any], Callable[[str], str]]] = [
        (_from_toml(config) if config else {}, lambda name: f"{name} in {config}"),
        (_from_dotenv(Path(".env")), lambda name: f"{_PREFIX}{name.upper()} in .env"),
        (_from_environment(), lambda name: f"{_PREFIX}{name.upper()}"),
        (flags, flag),
    ]
    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    for layer, origin in layers:
        for name, value in layer.items():
            if name not in Settings.model_fields:
                hint = suggestion(name, Settings.model_fields)
                raise Misuse(f"{origin(name)} is not a setting; {hint}")
            if name in PROPERTIES and isinstance(value, dict):
                value = values.get(name, {}) | kafka_properties(value)  # noqa: PLW2901
            values[name], origins[name] = value, origin(name)
    try:
        return Settings(**values)
    except ValidationError as error:
        raise Misuse(_explain(error, origins)) from None


def _explain(error: ValidationError, origins: dict[str, str]) -> str:
    problems = error.errors()
    first = problems[0]
    if not first["loc"]:  # from a check on the whole, whose message begins with the setting's name
        name, _, rest = first["msg"].removeprefix("Value error, ").partition(" ")
        return f"{origins.get(name, name)} {rest}"
    name = str(first["loc"][0])
    wants = [p["msg"].removeprefix("Value error, ") for p in problems if p["loc"][:1] == (name,)]
    wanted = " or ".join(
        want.removeprefix("Input should be ").split(", unable")[0] for want in wants
    )
    verb = "must be " if wants[0].startswith("Input should be") else "is wrong: "
    got = "" if is_secret(name) else f", got {first['input']!r}"
    return f"{origins.get(name, name)} {verb}{wanted}{got}"


def _from_environment() -> dict[str, Any]:
    """An unknown variable is only warned of: a release ran with it, and it may be another's."""
    for variable in os.environ:
        name = variable.upper().removeprefix(_PREFIX).partition("__")[0]
        is_ours = variable.upper().startswith(_PREFIX) and not _SERVICE_LINK.search(name)
        if is_ours and name.lower() not in Settings.model_fields:
            known = (f"{_PREFIX}{one.upper()}" for one in Settings.model_fields)
            log.warning(
                f"{variable} is not a setting, and is ignored; {suggestion(variable, known)}"
            )
    try:
        return EnvSettingsSource(Settings)()
    except SettingsError:
        raise Misuse(
            f"set each Kafka property by itself, as in {_PREFIX}KAFKA__CLIENT_ID"
        ) from None


def _from_dotenv(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    values: dict[str, Any] = {}
    for variable, value in dotenv_values(stream=io.StringIO(_read(path))).items():
        if value and variable.upper().startswith(_PREFIX):
            name, _, member = variable[len(_PREFIX) :].lower().partition("__")
            values[name] = {**values.get(name, {}), member: value} if member else value
    return values


def _from_toml(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(_read(path))
    except tomllib.TOMLDecodeError as error:
        raise Misuse(f"{path} is not valid TOML: {error}") from None
    return {folded(name).replace("-", "_"): value for name, value in table.items()}


def _read(path: Path) -> str:
    try:
        return _PASTED_SPACE.sub(r"\1 ", decode_whole(path.read_bytes(), str(path)))
    except OSError as error:
        raise Misuse(f"cannot read {path}: {error.strerror}") from None
