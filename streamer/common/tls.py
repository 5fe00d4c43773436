"""Which authorities a server's certificate is checked against."""

import functools
import os
import ssl
from pathlib import Path

from countcast.streamer.common.errors import UserError


def trusting(ca_file: Path | None, setting: str) -> ssl.SSLContext:
    """These authorities in place of the system's, if there is a file."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise UserError(
            f"{setting}: {ca_file} cannot be read ({error.strerror}); name a PEM file"
        ) from None
    if ca_file or any(_named_by_variables()):
        # Python 3.13 demands extensions that private authorities, such as Strimzi's, leave out.
        # The signatures, the dates and the host's name are checked all the same.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def default_trust() -> ssl.SSLContext | bool:
    """aiohttp's `ssl`, for a server that has no `ca_file` setting. True is aiohttp's own."""
    named = _named_by_variables()
    return _loaded(named) if any(named) else True


def _named_by_variables() -> tuple[str | None, str | None]:
    return os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR")


@functools.cache
def _loaded(_named: tuple[str | None, str | None]) -> ssl.SSLContext:
    """OpenSSL reads the variables itself. They are only the key of the cache."""
    return trusting(None, "SSL_CERT_FILE")
