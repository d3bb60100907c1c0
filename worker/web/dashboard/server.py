"""The dashboard's routes. They serve its own page, and are no public interface."""

from __future__ import annotations

import secrets
from importlib.resources import files
from typing import Self

import msgspec
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from worker.config.settings import Settings
from worker.errors import Failure
from worker.kafka.clients import Clients
from worker.kafka.commands import Command
from worker.kafka.sender import Sender
from worker.web.dashboard.answers import Answer, command_for
from worker.web.dashboard.feed import Feed
from worker.web.dashboard.guard import HEADERS, Guard
from worker.web.dashboard.timeline import SPANS
from worker.web.server import Server

_PORT = 8050
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


class Dashboard:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._clients = Clients(settings)
        port = _PORT if settings.http_port is None else settings.http_port
        self._server = Server(settings.http_host, port)
        token = settings.token.get_secret_value() if settings.token else secrets.token_urlsafe(16)
        # A browser keeps what follows the # to itself. A token that the user chose is not shown.
        self.address = self._server.address + ("/" if settings.token else f"/#token={token}")
        self._guard = Guard(token, self._server.is_loopback)
        static = files("worker.web.dashboard").joinpath("static").iterdir()
        self._files = {one.name: one.read_bytes() for one in static}

    def __enter__(self) -> Self:
        self._feed = Feed(self._settings, self._clients)
        routes = [
            Route("/api/board", self._board),
            Route("/api/answer", self._answer, methods=["POST"]),
            Route("/{name:path}", self._file),
        ]
        self._server.start(Starlette(routes=routes))
        return self

    def __exit__(self, *_: object) -> None:
        self._server.stop()
        self._feed.close()

    def check(self) -> None:
        self._feed.check()

    async def _file(self, request: Request) -> Response:
        """Serve a static file, with no token.

        These hold no data, and the page must load before it can send a token.
        """
        name = request.path_params["name"] or "index.html"
        if name not in self._files:
            raise HTTPException(404)
        return Response(self._files[name], 200, HEADERS, _TYPES.get(name.rpartition(".")[2]))

    def _board(self, request: Request) -> Response:
        self._guard.allow_reading(request)
        spans = {str(span): span for span in SPANS}
        if not (span := spans.get(request.query_params.get("span", str(SPANS[0])))):
            raise HTTPException(400, f"span must be one of {', '.join(spans)}")
        key, incident = (request.query_params.get(name) or None for name in ("key", "incident"))
        view = self._feed.view(span, key, incident)
        view["may_act"] = self._guard.has_token(request)
        return Response(msgspec.json.encode(view), 200, HEADERS, "application/json")

    async def _answer(self, request: Request) -> Response:
        self._guard.allow_acting(request)
        try:
            answer = msgspec.json.decode(await request.body(), type=Answer)
        except (ValueError, RecursionError) as error:
            raise HTTPException(400, str(error)) from None
        command = await run_in_threadpool(command_for, answer, self._feed)
        await run_in_threadpool(self._send, command)
        return Response(command.id, 202, HEADERS, "text/plain")

    def _send(self, command: Command) -> None:
        try:
            command.send(Sender(self._clients.producer()), self._settings)
        except Failure as error:
            raise HTTPException(503, str(error)) from None
