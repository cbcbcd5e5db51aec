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
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import quote, urlsplit, urlunsplit

from rpcabg.media.streams.address import Address
from rpcabg.version import __version__

_FAILURES = (OSError, HTTPException, ValueError)


class OtherSchemeError(OSError):
    pass


class Web:
    """A failure ends a file early and is noted in `failure`, in words that hold no address."""

    def __init__(self, address: Address, timeout: float) -> None:
        self.failure: str | None = None
        self._address, self._timeout = address, timeout
        self._passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        self._home = urlsplit(_without_login(address.url))
        if login := address.login:  # for this host and port alone
            self._passwords.add_password(None, f"{address.scheme}://{self._home.netloc}/", *login)

    def open(self, url: str, *_: object) -> "WebFile":
        return WebFile(self, url)

    def request(self, url: str, offset: int) -> HTTPResponse | None:
        headers = {"User-Agent": f"rpcabg/{__version__}"}
        headers |= {"Range": f"bytes={offset}-"} if offset else {}
        is_local = self._home.hostname in ("localhost", "127.0.0.1", "::1")
        opener = urllib.request.build_opener(
            _OneScheme(self._address.scheme),
            urllib.request.ProxyHandler({} if is_local else None),
            urllib.request.HTTPDigestAuthHandler(self._passwords),
            urllib.request.HTTPBasicAuthHandler(self._passwords),
        )
        try:
            request = urllib.request.Request(_without_login(url), headers=headers)
            response: HTTPResponse = opener.open(request, timeout=self._timeout)
        except _FAILURES as error:
            self.note(error)
            return None
        if offset and response.status != HTTPStatus.PARTIAL_CONTENT:
            response.close()
            self.failure = "the server cannot send a part of the file"
            return None
        return response

    def note(self, error: BaseException) -> None:
        if isinstance(error, HTTPError):
            error.close()
        elif isinstance(error, URLError) and isinstance(error.reason, BaseException):
            error = error.reason
        self.failure = _cause(error, self._address.scheme)


class WebFile(io.RawIOBase):
    """A read gives what has arrived, and waits only if that is nothing."""

    def __init__(self, web: Web, url: str) -> None:
        self._web, self._position = web, 0
        self._response = response = web.request(url, 0)
        self.name = response.url if response else url
        """After redirects. A playlist's entries are relative to it."""
        self.size = response.length if response else None
        ranges = response.headers.get("Accept-Ranges") if response else None
        self._has_ranges, self._has_moved = bool(self.size) and ranges == "bytes", False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._has_ranges

    def read(self, size: int = -1) -> bytes:
        if self._has_moved:
            self._hang_up()
            self._has_moved = False
            if self._position < (self.size or 0):
                self._response = self._web.request(self.name, self._position)
        data = b""
        try:
            data = self._response.read1(size) if self._response else b""
            if self._response and not data and self._position < (self.size or 0):
                raise IncompleteRead(b"")
        except _FAILURES as error:
            self._web.note(error)
            self._hang_up()
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self.size or 0)[whence]
        self._has_moved |= position != self._position
        self._position = position
        return position

    def tell(self) -> int:
        return self._position

    def close(self) -> None:
        self._hang_up()
        super().close()

    def _hang_up(self) -> None:
        if self._response:
            self._response.close()
            self._response = None


class _OneScheme(urllib.request.BaseHandler):
    """It is asked before any other handler, also after a redirect."""

    def __init__(self, scheme: str) -> None:
        self._scheme = scheme

    def default_open(self, request: urllib.request.Request) -> Any:
        if urlsplit(request.full_url).scheme != self._scheme:
            raise OtherSchemeError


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
        return "it has stalled"
    if isinstance(error, IncompleteRead):
        return "the connection broke"
    return getattr(error, "strerror", None) or "the server's answer makes no sense"
