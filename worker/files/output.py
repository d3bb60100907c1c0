"""Files that commands write."""

from __future__ import annotations

import os
from pathlib import Path

from worker.errors import Failure, Misuse


def check_writable(path: Path, source: Path) -> None:
    """Before the work, so that none is wasted."""
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise Misuse(f"cannot write {path}: it must be a file in a writable folder")
    if path.exists() and source.exists() and path.samefile(source):
        raise Misuse(f"{path} is the input; choose another name")


def write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}") from None
