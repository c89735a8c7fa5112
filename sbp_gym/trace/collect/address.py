"""Where a Prometheus server is, and the credentials for it, which no message may show."""

import base64
import re
from dataclasses import dataclass, field
from urllib.parse import unquote, unquote_to_bytes, urlsplit

from sbp_gym.errors import InputError

TOKEN_VARIABLE = "SBP_GYM_PROMETHEUS_TOKEN"
_PAGE = r"(/graph|/query|/api/v1(/query(_range)?)?)?/*$"
"""What follows the server's own path in an address that was copied from a browser or a script."""
_NOT_AN_ADDRESS = (
    "--prometheus must be an address such as http://HOST:9090 or https://HOST/prefix, with no ? "
    "or #. In a password, write such signs as %3F and %23, and / as %2F"
)


@dataclass(frozen=True)
class Address:
    """A server.

    Attributes:
        url: its root, without credentials.
        authorization: the header that it is sent, if any.
        secrets: each form of the credentials that a reply might repeat.
    """

    url: str
    authorization: str | None = field(default=None, repr=False)
    secrets: tuple[str, ...] = field(default=(), repr=False)

    def without_secrets(self, text: str) -> str:
        for secret in filter(None, self.secrets):
            text = text.replace(secret, "***")
        return text


def address_of(url: str, token: str) -> Address:
    """An address that is refused is not quoted, since any part of it might be a password."""
    try:
        parts = urlsplit(url.strip())
        is_http = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        raise InputError(_NOT_AN_ADDRESS) from None
    if not is_http or parts.query or parts.fragment or "@" in parts.path:
        raise InputError(_NOT_AN_ADDRESS)
    login, _, host = parts.netloc.rpartition("@")
    root = f"{parts.scheme}://{host}{re.sub(_PAGE, '', parts.path)}"
    token = token.strip()
    if login and token:
        raise InputError(f"give a user in the address or a token in {TOKEN_VARIABLE}, not both")
    if login:
        user, _, password = login.partition(":")
        encoded = base64.b64encode(unquote_to_bytes(f"{user}:{password}")).decode()
        secret = password or user  # Some services take a key as the user's name.
        return Address(root, f"Basic {encoded}", (encoded, secret, unquote(secret)))
    if not token:
        return Address(root)
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(
            f"{TOKEN_VARIABLE} must hold the token alone: in ASCII, with no spaces or line breaks"
        )
    return Address(root, f"Bearer {token}", (token,))
