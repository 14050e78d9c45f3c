"""Reads a feed's file or URL, within limits of size and time. It blocks, so it needs a thread."""

import http.client
import stat
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlsplit

from feederflex_protocols.feeds.parsing import MAX_BYTES

TIMEOUT_S = 30.0
_CHUNK_BYTES = 65_536


def file_version(path: Path) -> tuple[int, ...]:
    """It differs once the file has been replaced or written. Raises `ValueError` as the rest do."""
    try:
        found = path.stat()
    except OSError as error:
        raise ValueError(error.strerror) from None
    if not stat.S_ISREG(found.st_mode):
        raise ValueError("not a file")
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def read_file(path: Path) -> bytes:
    """Of a file that is too large, just enough to show that."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(error.strerror) from None


def download(url: str, token: str | None) -> bytes:
    """No cause quotes the URL or the token."""
    deadline, data = time.monotonic() + TIMEOUT_S, bytearray()
    request = urllib.request.Request(url, headers={"User-Agent": "feederflex"})
    if token:
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    try:
        with urllib.request.build_opener(_Redirects).open(request, timeout=TIMEOUT_S) as answer:
            while len(data) <= MAX_BYTES and (chunk := answer.read1(_CHUNK_BYTES)):
                data += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError
            if len(data) <= MAX_BYTES and answer.length:
                raise ValueError("the answer was cut short")
    except urllib.error.HTTPError as error:
        error.close()
        raise ValueError(f"HTTP status {error.code}") from None
    except OSError as error:
        cause = getattr(error, "reason", error) if type(error) is urllib.error.URLError else error
        if isinstance(cause, TimeoutError):
            raise ValueError(f"no answer within {TIMEOUT_S:g} s") from None
        raise ValueError(getattr(cause, "strerror", None) or "the connection failed") from None
    except http.client.HTTPException:
        raise ValueError("the answer was cut short, or is not HTTP") from None
    return bytes(data)


class _Redirects(urllib.request.HTTPRedirectHandler):
    """Only within the same host, and never from https to http."""

    def redirect_request(
        self,
        req: urllib.request.Request,
        fp: IO[bytes],
        code: int,
        msg: str,
        headers: Any,
        newurl: str,
    ) -> urllib.request.Request | None:
        fp.close()  # or urllib would read its body, however long
        old, new = urlsplit(req.full_url), urlsplit(newurl)
        if new.hostname != old.hostname or new.scheme not in (old.scheme, "https"):
            raise ValueError(f"it redirects to {new.scheme}://{new.hostname}; give that address")
        request = super().redirect_request(req, fp, code, msg, headers, newurl)
        if request and (token := req.unredirected_hdrs.get("Authorization")):
            request.add_unredirected_header("Authorization", token)
        return request
