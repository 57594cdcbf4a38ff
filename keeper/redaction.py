"""Secrets that must never be shown. Whatever leaves the process as text passes through here."""

import base64
import re
from urllib.parse import quote, unquote, urlsplit

_HIDDEN = "***"
_LOOPBACK = {"localhost", "127.0.0.1", "::1"}
# Short plain words ("mainnet", "rpc") are not keys, and do occur in our own messages.
_PLAIN = re.compile(r"[a-z]{0,8}|\d{0,5}")
_secrets: set[str] = set()
_pattern: re.Pattern[str] | None = None


def keep_secret(*secrets: str) -> None:
    global _pattern  # noqa: PLW0603 - secrets belong to the process, like its logging
    # Hiding a very short string would garble every line, and show the secret by doing so.
    _secrets.update(secret for secret in secrets if len(secret) >= 4)
    if _secrets:
        longest_first = sorted(_secrets, key=len, reverse=True)
        _pattern = re.compile("|".join(map(re.escape, longest_first)), re.IGNORECASE)


def keep_url_secret(url: str) -> None:
    """Providers put keys in the user, password, host, path or query."""
    parts = urlsplit(url)
    user, password = unquote(parts.username or ""), unquote(parts.password or "")
    host = "" if parts.hostname in _LOOPBACK else parts.hostname or ""
    pieces = [*host.split("."), user, *re.split(r"[/?&=#]", url.split(parts.netloc, 1)[1])]
    keys = [host, password, *(piece for piece in pieces if not _PLAIN.fullmatch(piece))]
    if user or password:
        keys.append(base64.b64encode(f"{user}:{password}".encode()).decode())
    keep_secret(url, *keys, *map(unquote, keys), *(quote(key, safe="") for key in keys))


def keep_header_secret(name: str, value: str) -> None:
    """A server may repeat the whole value, or only the token in "Bearer token" or "id=token"."""
    token = re.sub(r"(?i)^(bearer|basic) +", "", value)
    if re.search("(?i)auth|key|token|secret|pass", name):
        keep_secret(token)
    pieces = (value, *re.split(r"[ ,;=]+", token))
    keep_secret(*(piece for piece in pieces if not _PLAIN.fullmatch(piece)))


def redact(text: str) -> str:
    return _pattern.sub(_HIDDEN, text) if _pattern else text
