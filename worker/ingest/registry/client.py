"""Fetches a schema with all that it refers to, asking only what every registry can answer."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple
from uuid import UUID

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError
from pydantic import SecretStr

from worker.errors import Misuse

_DEFAULTS = {"timeout": 3, "max.retries": 0}  # the loop waits for a request, and retries by itself
_MOST_IMPORTS = 500


class Fetched(NamedTuple):
    kind: str
    text: str
    imports: dict[str, str]  # by the name that they are referred to by, dependencies first


class Registry:
    """Its calls raise `SchemaRegistryError`, or the HTTP library's errors."""

    def __init__(self, url: str, properties: Mapping[str, SecretStr], subject: str) -> None:
        texts = {name: value.get_secret_value() for name, value in properties.items()}
        given = {
            name: int(text) if text.isdigit() and "password" not in name else text
            for name, text in texts.items()
        }
        try:  # one for each format, as a client's cache takes no account of that
            self._clients = {
                form: SchemaRegistryClient({"url": url, **_DEFAULTS, **given})
                for form in (None, "serialized")
            }
        except (ValueError, TypeError, OSError) as error:
            cause = str(error).replace(url, "(--registry-url)")
            raise Misuse(f"a registry setting is wrong: {cause}") from None
        self._subject = subject

    def fetch(self, schema_id: int | UUID) -> Fetched:
        """Protobuf comes as descriptors where the registry can give those, and else as text."""
        fetched = self._fetch(schema_id, None)
        if fetched.kind == "PROTOBUF":
            with suppress(SchemaRegistryError):
                return self._fetch(schema_id, "serialized")
        return fetched

    def _fetch(self, schema_id: int | UUID, form: str | None) -> Fetched:
        schema, imports = self._schema(schema_id, form), dict[str, str]()
        self._add_imports(schema, form, imports, set())
        return Fetched(schema.schema_type or "AVRO", str(schema.schema_str), imports)

    def _schema(self, schema_id: int | UUID, form: str | None) -> Schema:
        client = self._clients[form]
        if isinstance(schema_id, UUID):
            return client.get_schema_by_guid(str(schema_id), form)
        try:  # ids count anew in each context, and the topic's subject tells which is meant
            return client.get_schema(schema_id, self._subject, form)
        except SchemaRegistryError as error:
            if not 400 <= error.http_status_code < 429:
                raise
        return client.get_schema(schema_id, None, form)

    def _add_imports(
        self, schema: Schema, form: str | None, found: dict[str, str], begun: set[str]
    ) -> None:
        for one in schema.references or ():
            if (name := str(one.name)) not in begun and len(begun) < _MOST_IMPORTS:
                begun.add(name)
                own = self._clients[form].get_version(
                    str(one.subject), one.version or 1, True, form
                )
                self._add_imports(own.schema, form, found, begun)
                found[name] = str(own.schema.schema_str)
