"""Posts JSON to an address that is a secret, and says what came of it without giving that away."""

from __future__ import annotations

import base64
import hashlib
import time
import urllib.request
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import unquote, urlsplit

from pydantic import SecretStr

_TIMEOUT_SECONDS = 10
_LONGEST_WAIT_SECONDS = 3_600
_ABOUT_THE_BODY = (400, 413, 422)


@dataclass
class NotDelivered(Exception):
    cause: str
    retry_after: float = 0.0  # seconds
    is_refusal: bool = False  # of this body; another may be taken


class Endpoint:
    def __init__(self, address: SecretStr, token: SecretStr | None = None, path: str = "") -> None:
        """`path` is added to the address, unless it ends so already."""
        parts = urlsplit(address.get_secret_value())
        whole_path = parts.path.rstrip("/").removesuffix(path) + path if path else parts.path
        host = parts.netloc.rpartition("@")[2]
        self._url = parts._replace(netloc=host, path=whole_path, fragment="").geturl()
        self._host = parts.hostname or ""
        self._headers = {"Content-Type": "application/json", "User-Agent": "lkplo"}
        if token:
            self._headers["Authorization"] = f"Bearer {token.get_secret_value()}"
        elif parts.username:
            pair = unquote(f"{parts.username}:{parts.password or ''}").encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
        self._opener = urllib.request.build_opener(_NoRedirects)

    def post(self, body: bytes) -> None:
        """Raises `NotDelivered`. A response's own text is never shown, as it may echo the path."""
        headers = self._headers | {"Idempotency-Key": hashlib.sha256(body).hexdigest()}
        try:
            request = urllib.request.Request(self._url, body, headers)
            self._opener.open(request, timeout=_TIMEOUT_SECONDS).close()
        except HTTPError as error:
            error.close()
            phrase = HTTPStatus(error.code).phrase if error.code in list(HTTPStatus) else ""
            wait = retry_after(error.headers.get("Retry-After", ""))
            cause = f"it answered {error.code} {phrase}".strip()
            raise NotDelivered(cause, wait, error.code in _ABOUT_THE_BODY) from None
        except OSError as error:
            reason = error.reason if isinstance(error, URLError) else error
            raise NotDelivered(str(reason).replace(self._host, "***")) from None
        except (HTTPException, ValueError):
            raise NotDelivered("its answer is not HTTP") from None


def retry_after(header: str) -> float:
    """The seconds that a Retry-After header asks for, as a number or as a date."""
    try:
        date = parsedate_tz(header)
        seconds = mktime_tz(date) - time.time() if date else float(header)
    except (ValueError, OverflowError):
        return 0.0
    return min(seconds, _LONGEST_WAIT_SECONDS) if seconds > 0 else 0.0


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, whose success delivers nothing."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None
