"""Bytes to lines of text: gzip, byte-order marks, UTF-16 and Windows code pages."""

from __future__ import annotations

import codecs
import gzip
import io
import zlib
from collections import deque
from collections.abc import Iterator

import structlog

from worker.errors import Failure

log = structlog.get_logger()

MAX_LINE = 16 * 2**20
"""Characters in one record."""

_CHUNK = 2**18
_HEAD_SIZE, _FEWEST_IN_A_HEAD = 2**20, 8  # characters and lines
_BOMS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook within gzip; unpack it",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
    b"%PDF-": "a PDF",
}


class Decoder:
    """Decodes chunk by chunk. Bytes that are not UTF-8 are read as Windows-1252."""

    def __init__(self, head: bytes, encoding: str | None = None) -> None:
        self._encoding = encoding or _detect(head)
        self._may_guess = encoding is None and self._encoding == "utf-8"
        errors = "surrogateescape" if self._may_guess else "replace"
        inner = codecs.getincrementaldecoder(self._encoding)(errors)
        self._decoder = io.IncrementalNewlineDecoder(inner, translate=True)
        self.guessed = False
        self._is_marked = self._encoding != "utf-8" or head.startswith(codecs.BOM_UTF8)

    @property
    def is_plain(self) -> bool:
        return not (self._is_marked or self.guessed)

    def decode(self, chunk: bytes, final: bool) -> str:
        text = self._decoder.decode(chunk, final).replace("\ufeff", "")
        if (
            self._may_guess
            and not text.isascii()
            and (as_cp1252 := text.translate(_CP1252)) != text
        ):
            self.guessed = True
            return as_cp1252
        return text


_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def decode_whole(data: bytes, name: str) -> str:
    decoder = Decoder(data)
    text = decoder.decode(data, final=True)
    if decoder.guessed:
        log.warning(f"{name} is not UTF-8, so it is read as Windows-1252")
    return text


def _detect(head: bytes) -> str:
    for bom, encoding in _BOMS:
        if head.startswith(bom):
            return encoding
    even, odd = head[0:256:2], head[1:256:2]
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-8"


class Text:
    """A stream's text, read as it arrives, so that a pipe is scored without delay."""

    def __init__(self, stream: io.BufferedReader, name: str, encoding: str | None) -> None:
        self.name = name
        self.is_plain = True  # UTF-8 with no mark, as far as it has been read
        self._chunks = self._decode(stream, encoding)
        self._lines: deque[str] = deque()
        self._partial = ""

    @property
    def drained(self) -> bool:
        """Whether no line is buffered, so that asking for the next may block."""
        return not self._lines

    def head(self, lines: int) -> list[str]:
        """Peek at the first lines: at least that many if the stream has them, unless very long."""
        while len(self._lines) < lines and self._fill():
            if len(self._lines) >= _FEWEST_IN_A_HEAD and sum(map(len, self._lines)) > _HEAD_SIZE:
                break
        return list(self._lines)

    def start(self) -> str:
        """The first characters that are not white space."""
        while not (start := ("".join(self._lines) + self._partial).lstrip()) and self._fill():
            pass
        return start[:4096]

    def lines(self) -> Iterator[str]:
        while self._lines or self._fill():
            while self._lines:
                yield self._lines.popleft()

    def chunks(self) -> Iterator[str]:
        """The text without regard to lines, for a format that may have none."""
        read, self._partial = "".join(self._lines) + self._partial, ""
        self._lines.clear()
        yield read
        yield from self._chunks

    def _fill(self) -> bool:
        chunk = next(self._chunks, None)
        if chunk is None:
            last, self._partial = self._partial.rstrip("\x1a"), ""  # DOS ends a file with Ctrl-Z
            self._lines.extend([last] if last else [])
            return bool(last)
        *whole, rest = chunk.split("\n")
        if whole:
            whole[0], self._partial = self._partial + whole[0], ""
        self._partial += rest
        if len(self._partial) > MAX_LINE:
            raise Failure(f"{self.name} has a line of more than {MAX_LINE // 2**20} MB")
        self._lines.extend(f"{line}\n" for line in whole)
        return True

    def _decode(self, stream: io.BufferedReader, encoding: str | None) -> Iterator[str]:
        try:
            is_gzip = stream.peek(2).startswith(b"\x1f\x8b")
            source = gzip.GzipFile(fileobj=stream) if is_gzip else stream
            chunk = source.read1(_CHUNK)
            chunk += source.read(4 - len(chunk)) if len(chunk) < 4 else b""
            for magic, what in _NOT_TEXT.items():
                if chunk.startswith(magic):
                    raise Failure(f"{self.name} is {what}")
            decoder, warned = Decoder(chunk, encoding), False
            while chunk:
                text = decoder.decode(chunk, final=False)
                self.is_plain = decoder.is_plain
                yield text
                if decoder.guessed and not warned:
                    warned = True
                    log.warning("not UTF-8, so read as Windows-1252; --encoding sets another")
                chunk = source.read1(_CHUNK)
            yield decoder.decode(b"", final=True)
        except (OSError, EOFError, UnicodeError, zlib.error) as error:
            raise Failure(f"cannot read {self.name}: {error}") from None


def printable(text: str) -> str:
    """Escape control characters: keys and field names come from users, and reach a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
