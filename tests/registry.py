"""A stand-in for Confluent's Schema Registry on loopback: the two reads of its REST API."""

import base64
import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import fastavro


class Registry:
    def __init__(self):
        self.status = 200
        self.password = None
        self._documents = {}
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

    def add(self, kind, schema, references=()):
        """Returns the framing. The subject is `s<id>`. A Protobuf schema is a descriptor."""
        number = len(self._documents) // 2 + 1
        text = base64.b64encode(schema).decode() if kind == "PROTOBUF" else json.dumps(schema)
        document = {"schema": text, "references": list(references)}
        document |= {} if kind == "AVRO" else {"schemaType": kind}
        version = {"subject": f"s{number}", "version": 1, "id": number}
        self._documents[f"/schemas/ids/{number}"] = document
        self._documents[f"/subjects/s{number}/versions/1"] = document | version
        return b"\0" + number.to_bytes(4)

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, target, authorization):
        if self.password and authorization != f"Basic {base64.b64encode(self.password).decode()}":
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if self.status != 200:
            return self.status, {"error_code": self.status, "message": "Error"}
        document = self._documents.get(urlsplit(target).path)
        if document is None:
            return 404, {"error_code": 40403, "message": "Schema not found"}
        if document.get("schemaType") == "PROTOBUF" and "format=serialized" not in target:
            return 200, document | {"schema": 'syntax = "proto3";'}
        return 200, document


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
