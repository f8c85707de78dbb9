"""TLS, wherever it is asked for: in `[cluster]`, in an address, or in Dask's own configuration."""

import os
import re
import ssl
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from bbuq.errors import BbuqError

_SECTION = "distributed.comm.tls"
_ROLES = ("scheduler", "worker", "client")
_FILES = {"tls_ca_file": f"{_SECTION}.ca-file"} | {
    f"tls_{role}_{part}": f"{_SECTION}.{role}.{part}" for role in _ROLES for part in ("cert", "key")
}
"""For each file's keyword of `distributed.Security`, this is its name in Dask's configuration."""
_ENCRYPTED = re.compile(r"(tls|wss)(://|$)|.*(--tls-|--protocol[= ](tls|wss))")
_PLAIN = re.compile(r"(tcp|ws|ucx)(://|$)")
_HANDSHAKE_TURNS = 3  # No version of TLS takes more turns for each end to accept the other.


def asked_by(*words: object) -> str | None:
    """What asks for TLS, if anything: Dask's configuration, or a protocol, address or flag in `words`."""
    from dask import config

    causes = [repr(word) for word in words if _ENCRYPTED.match(str(word))]
    names = [
        name for name in (*_FILES.values(), "distributed.comm.require-encryption") if config.get(name, None)
    ]
    if _ENCRYPTED.match(str(config.get("distributed.comm.default-scheme"))):
        names.append("distributed.comm.default-scheme")
    return next(iter([f"Dask's setting {name}" for name in names] + causes), None)


def refuse_plain(cause: str | None, *words: object) -> None:
    """If there is a `cause` for TLS, none of these protocols and addresses may be one without it."""
    for word in words:
        if cause and _PLAIN.match(str(word)):
            raise BbuqError(
                f"TLS is asked for by {cause}, but {word} is not encrypted. Give the scheduler its "
                "certificate and use tls://, or take that setting away to do without TLS."
            )


def security(cause: str, files: Mapping[str, str], *, whole_cluster: bool) -> Any:
    """Dask's `Security` for a client, or for a `whole_cluster`, once its files are seen to work.

    `files` are the `ca`, `cert` and `key` of every role. If there are none, Dask's configuration gives them.
    """
    from dask import config
    from distributed import Security

    roles = _ROLES if whole_cluster else ("client",)
    keywords = {"tls_ca_file": _located(files.get("ca") or config.get(_FILES["tls_ca_file"], None))}
    for role in roles:
        given = files or config.get(f"{_SECTION}.{role}", None) or {}
        # A key may be appended to its certificate, but dask-jobqueue needs a file's name for each.
        keywords[f"tls_{role}_cert"] = _located(given.get("cert"))
        keywords[f"tls_{role}_key"] = _located(given.get("key") or given.get("cert"))
    if missing := [_FILES[name] for name, file in keywords.items() if not file and not name.endswith("key")]:
        raise BbuqError(
            f"TLS is asked for by {cause}, but it lacks a certificate. Give `tls_ca`, `tls_cert` and "
            f"`tls_key` in [cluster], or set these in Dask's configuration: {', '.join(missing)}."
        )
    for role in roles:
        _check_files(keywords["tls_ca_file"], keywords[f"tls_{role}_cert"], keywords[f"tls_{role}_key"])
    try:
        secured = Security(require_encryption=True, **keywords)
        for role in roles:
            context = secured.get_connection_args(role)["ssl_context"]
            if whole_cluster:
                _shake_hands(context, secured.get_listen_args("scheduler")["ssl_context"])
    except (OSError, ValueError) as error:
        fault = str(getattr(error, "verify_message", error.args[-1])).rstrip(".")
        raise BbuqError(
            f"TLS is asked for by {cause}, but cannot start: {fault}. Check that each certificate is in date "
            "and signed by the CA, and then Dask's settings for ciphers and versions."
        ) from None
    return secured


def _located(file: object) -> str:
    """A job may start in another folder. Dask takes a text of several lines as the file's contents."""
    text = str(file or "")
    return os.path.abspath(os.path.expanduser(text)) if text and "\n" not in text else text


def _check_files(ca: str, cert: str, key: str) -> None:
    for file in (ca, cert, key):
        if "\n" not in file and not (os.path.isfile(file) and os.access(file, os.R_OK)):
            raise BbuqError(f"The TLS file {file} does not exist, or cannot be read. Check its path.")
    if "\n" not in cert + key:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(cert, key, password="")
        except ssl.SSLError:
            raise BbuqError(
                f"TLS needs a certificate in {cert} and its private key in {key}, as PEM with no passphrase. "
                "Name the key's file as `tls_key` in [cluster], or as `key` in Dask's configuration."
            ) from None


def _shake_hands(caller: ssl.SSLContext, listener: ssl.SSLContext) -> None:
    """Try a connection in memory. Otherwise a bad certificate would show only as jobs that never join."""
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = caller.wrap_bio(back, there), listener.wrap_bio(there, back, server_side=True)
    for end in ends * _HANDSHAKE_TURNS:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
