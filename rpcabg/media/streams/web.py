"""HTTP and HTTPS for FFmpeg, as files that it can read.

FFmpeg's own client follows a redirect from https to http and checks no certificate. So it gets no
network access here: every request, also for what a playlist names, passes through `Web`.
"""

import io
import re
import ssl
import urllib.request
from contextlib import suppress
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse, IncompleteRead
from typing import Any, cast
from urllib.error import HTTPError, URLError
from urllib.parse import quote, urlsplit, urlunsplit

from rpcabg.media.streams.address import Address
from rpcabg.media.streams.limits import MIB, STALLED
from rpcabg.media.streams.login import authorization
from rpcabg.version import __version__

_FAILURES = (OSError, HTTPException, ValueError)


class OtherSchemeError(OSError):
    pass


class Web:
    """A failure ends a file early and is noted in `failure`, in words that hold no address."""

    def __init__(self, address: Address, timeout: float) -> None:
        self.failure: str | None = None
        self._address, self._timeout = address, timeout

    def request(self, url: str, start: int, stop: int | None) -> HTTPResponse | None:
        headers = {"User-Agent": f"rpcabg/{__version__}"}
        headers |= {"Range": f"bytes={start}-{stop - 1 if stop else ''}"} if start or stop else {}
        is_local = _host_of(self._address.url)[0] in ("localhost", "127.0.0.1", "::1")
        opener = urllib.request.build_opener(
            _Rules(self._address), urllib.request.ProxyHandler({} if is_local else None)
        )
        try:
            request = urllib.request.Request(_without_login(url), headers=headers)
            return cast(HTTPResponse, opener.open(request, timeout=self._timeout))
        except _FAILURES as error:
            self.note(error)
            return None

    def note(self, error: BaseException) -> None:
        if isinstance(error, URLError) and isinstance(error.reason, BaseException):
            error = error.reason
        self.failure = _cause(error, self._address.scheme)


class WebFile(io.RawIOBase):
    """The bytes from `start` to `stop`. A read waits only if nothing has arrived."""

    def __init__(self, web: Web, url: str, start: int = 0, stop: int | None = None) -> None:
        self._web, self._position, self._stop, self.name = web, start, stop, url
        self._response: HTTPResponse | None = None
        self._may_have_ranges = True
        self._connect()
        response = self._response
        self.name = response.url if response else url
        """After redirects. A playlist's entries are relative to it."""
        self.size = stop or (response.length if response else None)
        self.states_ranges = bool(response and response.headers.get("Accept-Ranges") == "bytes")

    def read(self, size: int = -1) -> bytes:
        if self._response is None or (self.size is not None and self._position >= self.size):
            return b""
        ahead = self._position - self._reached
        # A server may send less of a range than was asked for.
        if ahead < 0 or (self._may_have_ranges and (ahead or self._response.length == 0)):
            self._connect()
        try:
            # From a server without ranges, what lies before the position is read and dropped.
            while self._reached < self._position and self._receive(self._position - self._reached):
                pass
            data = self._receive(min(size, self.size - self._position) if self.size else size)
        except _FAILURES as error:
            self._web.note(error)
            self._hang_up()
            return b""
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size or 0)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def close(self) -> None:
        self._hang_up()
        super().close()

    def _connect(self) -> None:
        self._hang_up()
        self._response = response = self._web.request(self.name, self._position, self._stop)
        is_part = response is not None and response.status == HTTPStatus.PARTIAL_CONTENT
        self._reached = self._position * is_part
        self._may_have_ranges &= is_part or not self._position

    def _receive(self, size: int) -> bytes:
        data = self._response.read1(min(size, MIB)) if self._response else b""
        if self._response and not data and self.size:
            raise IncompleteRead(b"")
        self._reached += len(data)
        return data

    def _hang_up(self) -> None:
        if self._response:
            self._response.close()
            self._response = None


class _Rules(urllib.request.BaseHandler):
    """It is asked before any other handler, also after a redirect."""

    def __init__(self, address: Address) -> None:
        self._address, self._host = address, _host_of(address.url)

    def default_open(self, request: urllib.request.Request) -> Any:
        if urlsplit(request.full_url).scheme != self._address.scheme:
            raise OtherSchemeError

    def http_response(self, request: urllib.request.Request, response: HTTPResponse) -> Any:
        if response.status >= HTTPStatus.MULTIPLE_CHOICES:
            response.close()  # urllib would read all of a redirect's body, however long
        login = self._address.login if _host_of(request.full_url) == self._host else None
        is_asked = response.status == HTTPStatus.UNAUTHORIZED
        if is_asked and login and not request.has_header("Authorization"):
            offers = ", ".join(response.headers.get_all("WWW-Authenticate", []))
            if answer := authorization(offers, *login, request.selector):
                request.add_unredirected_header("Authorization", answer)
                return self.parent.open(request, timeout=request.timeout)
        return response

    https_response = http_response


def _host_of(url: str) -> tuple[str | None, int]:
    parts = urlsplit(url)
    return parts.hostname, parts.port or {"http": 80, "https": 443}[parts.scheme]


def _without_login(url: str) -> str:
    parts = urlsplit(url)
    path, query = (quote(text, safe="%/:=&?~+!$,;'@()*[]") for text in parts[2:4])
    return urlunsplit((parts.scheme, parts.netloc.rpartition("@")[2], path, query, ""))


def _cause(error: BaseException, scheme: str) -> str:
    """Never the error's own text, which may quote the address or the server."""
    is_odd_redirect = isinstance(error, HTTPError) and re.search("Redirection to", str(error))
    if isinstance(error, OtherSchemeError) or is_odd_redirect:
        return f"it points to an address that is not {scheme}://"
    if isinstance(error, HTTPError):
        with suppress(ValueError):
            return f"the server answers {error.code} {HTTPStatus(error.code).phrase}"
        return f"the server answers {error.code}"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}"
    if isinstance(error, TimeoutError):
        return STALLED
    if isinstance(error, IncompleteRead):
        return "the connection broke"
    return getattr(error, "strerror", None) or "the server's answer makes no sense"
