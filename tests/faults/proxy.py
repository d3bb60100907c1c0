"""A TCP proxy on loopback that can be cut, as a network can."""

import socket
import threading
from contextlib import suppress


class Proxy:
    def __init__(self):
        self._connected, self._sockets, self._listeners = threading.Event(), [], []
        self._connected.set()

    def to(self, port):
        """Returns the port that leads there."""
        self._listeners.append(listener := socket.create_server(("127.0.0.1", 0)))
        threading.Thread(target=self._accept, args=(listener, port), daemon=True).start()
        return listener.getsockname()[1]

    def cut(self):
        """Nothing gets through, and nobody is told."""
        self._connected.clear()

    def heal(self, delivers_late):
        """What was sent meanwhile arrives now; or else every connection is reset."""
        for one in () if delivers_late else list(self._sockets):
            _end(one)
        self._connected.set()

    def close(self):
        for listener in self._listeners:
            _end(listener)
            listener.close()
        self.heal(delivers_late=False)

    def _accept(self, listener, port):
        with suppress(OSError):
            while client := listener.accept()[0]:
                threading.Thread(target=self._serve, args=(client, port), daemon=True).start()

    def _serve(self, client, port):
        with client, suppress(OSError), socket.create_connection(("127.0.0.1", port)) as server:
            self._sockets += [client, server]
            back = threading.Thread(target=self._copy, args=(server, client), daemon=True)
            back.start()
            self._copy(client, server)
            back.join()

    def _copy(self, source, target):
        with suppress(OSError):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (data := source.recv(2**16)) and self._connected.wait():
                target.sendall(data)
        self._connected.wait()
        _end(target)


def _end(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
