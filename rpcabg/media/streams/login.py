"""Answering a server's demand for a login: Digest (RFC 7616), or else Basic.

urllib looks only at the first challenge, and before Python 3.14 knows no SHA-256.
"""

import base64
import hashlib
import re
import secrets

_HASHES = {"MD5": "md5", "SHA": "sha1", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
_SCHEME_OR_FIELD = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?')


def authorization(challenges: str, user: str, password: str, uri: str) -> str | None:
    """None if no challenge can be met."""
    offers: list[tuple[str, dict[str, str]]] = []
    for found in _SCHEME_OR_FIELD.finditer(challenges):
        if found.lastindex == 1:
            offers.append((found[1].lower(), {}))
        elif offers:
            offers[-1][1][found[1].lower()] = found[2] or found[3] or ""
    for scheme, offer in offers:
        if scheme == "digest" and (answer := _digest(offer, user, password, uri)):
            return answer
    basic = f"Basic {base64.b64encode(f'{user}:{password}'.encode()).decode()}"
    return basic if "basic" in dict(offers) else None


def _digest(offer: dict[str, str], user: str, password: str, uri: str) -> str | None:
    algorithm, own_nonce = offer.get("algorithm", "MD5"), secrets.token_hex(16)
    method = _HASHES.get(algorithm.upper().removesuffix("-SESS"), "")
    if method not in hashlib.algorithms_available:
        return None

    def hashed(*parts: str) -> str:
        return hashlib.new(method, ":".join(parts).encode("latin-1")).hexdigest()

    # A header's bytes are held as Latin-1, and a login's are UTF-8.
    user, password = (text.encode().decode("latin-1") for text in (user, password))
    realm, nonce = offer.get("realm", ""), offer.get("nonce", "")
    secret = hashed(user, realm, password)
    secret = hashed(secret, nonce, own_nonce) if algorithm.upper().endswith("-SESS") else secret
    turn = ("00000001", own_nonce, "auth") * ("qop" in offer)
    fields = {"username": user, "realm": realm, "nonce": nonce, "uri": uri}
    fields |= {"response": hashed(secret, nonce, *turn, hashed("GET", uri))}
    fields |= {"opaque": offer["opaque"]} if "opaque" in offer else {}
    listed = "".join(f'{key}="{value}", ' for key, value in fields.items())
    counted = f', qop=auth, nc=00000001, cnonce="{own_nonce}"' * bool(turn)
    return f"Digest {listed}algorithm={algorithm}{counted}"
