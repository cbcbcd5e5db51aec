"""A camera's network address, and how to speak of it without giving its password away.

Cameras take passwords before the host, in the query and even in the path. So no attempt is made to
find one: only the scheme, the host and the port are ever shown.
"""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from rpcabg.errors import SettingsError

SCHEMES = ("rtsp", "http", "https")
# pathlib leaves one slash of the two. A single letter would be a drive.
_ADDRESS = re.compile(r"([a-z][a-z0-9+.-]+):/+([^/?#]*)(.*)", re.IGNORECASE | re.DOTALL)
_HOST_AND_PORT = re.compile(r"([\w.-]+|\[[\w:.%]+\])(:\d{1,5})?")
_WITHOUT_SCHEME = re.compile(r"[^/\\:]+:.*@|.*[?&_;](pass\w*|pwd|token)=", re.IGNORECASE)
_MAY_BE_SECRET = re.compile(r"[@=?]")
HIDDEN = "..."


def is_address(text: str) -> bool:
    """Also one whose scheme was forgotten, if it seems to hold a password."""
    return bool(_ADDRESS.match(text) or _WITHOUT_SCHEME.match(text))


def without_secrets(text: str) -> str:
    if not (parts := _ADDRESS.match(text)):
        return "the address"
    scheme, authority, rest = parts.groups()
    host = authority.rpartition("@")[2]
    # A later @ may end a password that has a slash in it. The "host" is then a piece of that.
    is_sure = _HOST_AND_PORT.fullmatch(host) and "@" not in rest
    return f"{scheme.lower()}://{host if is_sure else HIDDEN}"


def scrubbed(message: str, arguments: list[str]) -> str:
    """A message that may quote a misplaced address from the command line."""
    for argument in arguments:
        text = argument.partition("=")[2] if argument.startswith("--") else argument
        if is_address(text) and not os.path.lexists(text) and _MAY_BE_SECRET.search(text):
            for quoted in (text, str(Path(text)), repr(text)[1:-1], repr(text)[1:60]):
                message = message.replace(quoted, without_secrets(text))
    return message


@dataclass(frozen=True)
class Address:
    scheme: str
    name: str
    """Safe to show."""
    url: str = field(repr=False)

    @staticmethod
    def parse(text: str) -> "Address":
        name, (scheme, slashes, rest) = without_secrets(text), text.partition("://")
        if not slashes or scheme.lower() not in SCHEMES:
            raise SettingsError(f"{name}: an address must begin with rtsp://, http:// or https://")
        try:
            parts = urlsplit(text)
            is_valid = bool(parts.hostname) and parts.port != 0 and text.isprintable()
        except ValueError:
            is_valid = False
        if not is_valid:
            raise SettingsError(
                f"{name}: is not a valid address; in a password, write / ? # as %2F %3F %23"
            )
        return Address(scheme.lower(), name, f"{scheme.lower()}://{rest}")

    @property
    def login(self) -> tuple[str, str] | None:
        parts = urlsplit(self.url)
        if parts.username is None:
            return None
        return unquote(parts.username), unquote(parts.password or "")
