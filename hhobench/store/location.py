"""Where a store is, kept apart from the credentials that open it."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from hhobench.errors import InputError

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.S)
_SCHEMES = ("s3", "gs", "az")
_PUBLIC_OPTIONS = ("endpoint", "region", "account_name", "allow_http", "skip_signature")
_OPTION_NAMES = {
    "endpoint_url": "endpoint",
    "key": "access_key_id",
    "secret": "secret_access_key",
    "token": "session_token",
}


class StoreError(InputError):
    """The store cannot be read or written, so no further case could be kept."""


@dataclass(frozen=True)
class Location:
    """An absolute path, or a URL without credentials. Only ``address`` is ever shown or stored."""

    address: str
    options: tuple[tuple[str, str], ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        return self.address

    @property
    def is_url(self) -> bool:
        return bool(_URL.match(self.address))

    def scrub(self, text: str) -> str:
        """The text without this location's secrets."""
        for name, value in self.options:
            if value and name not in _PUBLIC_OPTIONS:
                text = text.replace(value, "***").replace(quote(value, safe=""), "***")
        return text


def locate(store: "str | os.PathLike[str] | Location") -> Location:
    """Understand a folder, or ``s3://[KEY:SECRET@]BUCKET/PATH[?OPTION=VALUE&...]``."""
    if isinstance(store, Location):
        return store
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise InputError("The store must be a folder or a URL.")
    text = os.fspath(store)
    url = _URL.match(text)
    if url is None:
        return Location(os.path.abspath(Path(text).expanduser()))  # noqa: PTH100 (a link may differ by machine)
    scheme = url[1].lower()
    if scheme == "file":
        return locate(unquote(urlsplit(text).path))
    if scheme not in _SCHEMES:
        raise InputError(f"A store's URL starts with s3://, gs://, az:// or file://, not {scheme}://.")
    # Not urlsplit: secret keys hold slashes, and people paste them unescaped.
    place, _, query = url[2].partition("?")
    options = {}
    if "@" in place and ":" in place.rpartition("@")[0]:
        user, _, place = place.rpartition("@")
        name, _, secret = user.partition(":")
        options = {"access_key_id": unquote(name), "secret_access_key": unquote(secret)}
    for pair in filter(None, query.split("&")):
        name, _, value = pair.partition("=")
        name = name.lower().removeprefix("aws_")
        options[_OPTION_NAMES.get(name, name)] = unquote(value)
    # Workers must reach the service that the driver does, whatever their own environment says.
    endpoint = next(filter(None, map(os.environ.get, ("AWS_ENDPOINT_URL", "AWS_ENDPOINT"))), None)
    if scheme == "s3" and endpoint:
        options.setdefault("endpoint", endpoint)
    return Location(f"{scheme}://{place.rstrip('/')}", tuple(options.items()))
