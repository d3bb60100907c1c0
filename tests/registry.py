"""A stand-in for a Schema Registry on loopback: the reads of its REST API, with their quirks.

Like most of Confluent's versions, it answers 500 if Avro or JSON is asked for as `serialized`.
"""

import base64
import io
import json
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit
from uuid import UUID

import fastavro


class Registry:
    def __init__(self):
        self.status = 200
        self.password = None
        self.serializes = ("schemas", "subjects")  # the routes that heed `format`
        self._documents, self._counts = {}, Counter()
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, document = registry._answer(self.path, self.headers["Authorization"])
                self.send_response(status)
                self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
                self.end_headers()
                self.wfile.write(json.dumps(document).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def add(self, kind, schema, references=(), text=None, context=""):
        """Returns the framing. The subject is `s<id>`, and the GUID is the id's.

        A Protobuf schema is a descriptor, with its `text` if a test is to read that.
        """
        self._counts[context] += 1
        number = self._counts[context]
        document = {
            "schema": json.dumps(schema) if kind != "PROTOBUF" else text or "syntax",
            "references": list(references),
        }
        document |= {} if kind == "AVRO" else {"schemaType": kind}
        packed = base64.b64encode(schema).decode() if kind == "PROTOBUF" else None
        version = {"subject": f"s{number}", "version": 1, "id": number}
        self._documents[context, f"/schemas/ids/{number}"] = (document, packed)
        self._documents[context, f"/schemas/guids/{UUID(int=number)}"] = (document, packed)
        self._documents[context, f"/subjects/s{number}/versions/1"] = (document | version, packed)
        return b"\0" + number.to_bytes(4)

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, target, authorization):
        if self.password and authorization != f"Basic {base64.b64encode(self.password).decode()}":
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if self.status != 200:
            return self.status, {"error_code": self.status, "message": "Error"}
        path, query = urlsplit(target).path, dict(parse_qsl(urlsplit(target).query))
        # Here a context is named after the subject that it holds.
        found = self._documents.get((query.get("subject"), path)) or self._documents.get(("", path))
        if found is None:
            return 404, {"error_code": 40403, "message": "Schema not found"}
        document, packed = found
        if query.get("format") != "serialized" or path.split("/")[1] not in self.serializes:
            return 200, document
        if packed is None:
            return 500, {"error_code": 500, "message": "Format not supported: serialized"}
        return 200, document | {"schema": packed}


def record_schema(name, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }


def avro(schema, value):
    buffer = io.BytesIO()
    fastavro.schemaless_writer(buffer, schema, value)
    return buffer.getvalue()
