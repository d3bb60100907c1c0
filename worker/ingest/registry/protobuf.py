"""Protobuf events without generated code: message classes are built from the registry's schema."""

from __future__ import annotations

import base64
import io
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import confluent_kafka.schema_registry.protobuf  # noqa: F401 - loads a registry's built-in files
from confluent_kafka.schema_registry.common.serde import SchemaId
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.message import Message

_WRITER, _OPTIONS = "writer.proto", "confluent/meta.proto"
_BASE64 = re.compile(r"[A-Za-z0-9+/=\s]*")
_IMPORT = re.compile(r"""import\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")
_UNPRINTABLE = (json_format.Error, TypeError, ValueError, ArithmeticError)
_COMPILE_SECONDS = 20

Files = dict[str, Any]
"""File descriptors by name, dependencies first."""


class ProtobufReader:
    def __init__(self, schema: str, imports: Mapping[str, str]) -> None:
        """Each is a descriptor in base64, or the text of a .proto file."""
        files: Files = {}
        for name, text in {**imports, _WRITER: schema}.items():
            if _BASE64.fullmatch(text):
                file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text))
                _add_built_in(file.dependency, files)
            else:
                file = _compiled(text, files)
            file.name, files[name] = name, file
        self._pool = descriptor_pool.DescriptorPool()
        for file in files.values():
            self._pool.Add(file)
        self._messages = list(self._pool.FindFileByName(_WRITER).message_types_by_name.values())

    def read(self, body: bytes) -> Any:
        """It begins with an index into the file's messages, and then into the nested ones."""
        header = SchemaId("PROTOBUF")
        rest = header.from_bytes(io.BytesIO(bytes(5) + body)).read()
        first, *nested = header.message_indexes or [0]
        kind = self._messages[first]
        for index in nested:
            kind = kind.nested_types[index]
        message = message_factory.GetMessageClass(kind).FromString(rest)
        try:
            return self._as_dict(message)
        except _UNPRINTABLE:
            self._prune(message)
            return self._as_dict(message)

    def _as_dict(self, message: Any) -> Any:
        # A zero is not sent, and must not be taken for a missing value.
        return json_format.MessageToDict(
            message,
            always_print_fields_with_no_presence=True,
            preserving_proto_field_name=True,
            descriptor_pool=self._pool,
        )

    def _prune(self, message: Any) -> None:
        """Leave out what has no JSON form: an `Any` of unknown type, or a time out of range."""
        for field, value in message.ListFields():
            members = value.values() if isinstance(value, Mapping) else value
            for one in (
                [value] if isinstance(value, Message) else members if field.message_type else ()
            ):
                if isinstance(one, Message):
                    self._prune(one)
                    try:
                        self._as_dict(one)
                    except _UNPRINTABLE:
                        one.Clear()
                        if one is value:
                            message.ClearField(field.name)


def _add_built_in(names: Iterable[str], files: Files) -> None:
    """Such as Timestamp. One that is unknown shows as an error where it is used."""
    for name in (name for name in names if name not in files):
        with suppress(KeyError):
            file = descriptor_pb2.FileDescriptorProto()
            descriptor_pool.Default().FindFileByName(name).CopyToProto(file)
            _add_built_in(file.dependency, files)
            file.name, files[name] = name, file


def _compiled(text: str, files: Files) -> Any:
    """With protoc, which finds the imports among `files`."""
    if "(confluent." in text and _OPTIONS not in text:  # a registry knows those without an import
        text += f'\nimport "{_OPTIONS}";'
    _add_built_in(_IMPORT.findall(text), files)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, _WRITER).write_text(text, "utf-8")
        known = descriptor_pb2.FileDescriptorSet(file=files.values())
        Path(folder, "in").write_bytes(known.SerializeToString())
        flags = ["-I.", "--descriptor_set_in=in", "--descriptor_set_out=out", _WRITER]
        command = [sys.executable, "-m", "grpc_tools.protoc", *flags]
        done = subprocess.run(
            command, cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS, check=False
        )
        if done.returncode:
            raise ValueError(done.stderr.decode(errors="replace").strip())
        return descriptor_pb2.FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]
