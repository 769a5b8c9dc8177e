"""CurveZMQ keys, in the certificate files that pyzmq and CZMQ read."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from daq.errors import InputError
from daq.stream.settings import StreamSettings, is_loopback


@dataclass(frozen=True)
class ServerKeys:
    secret: bytes
    allowed: frozenset[bytes]

    @classmethod
    def load(cls, settings: StreamSettings) -> "ServerKeys | None":
        """None if the stream is open, which it may be only on loopback or when the user says so."""
        if settings.server_secret_key is not None:
            allowed = frozenset(_read_key(path, secret=False) for path in settings.allowed_clients)
            return cls(_read_key(settings.server_secret_key, secret=True), allowed)
        if not (settings.insecure or is_loopback(settings.endpoint)):
            raise InputError(
                f'stream.endpoint = "{settings.endpoint}" is open to other hosts. Make keys with '
                "`rydaq keygen` and set stream.server_secret_key and stream.allowed_clients, or "
                "set stream.insecure = true"
            )
        return None


@dataclass(frozen=True)
class ClientKeys:
    secret: bytes
    server_public: bytes

    @classmethod
    def load(cls, settings: StreamSettings) -> "ClientKeys | None":
        """None if the settings name no keys."""
        if settings.client_secret_key is None or settings.server_public_key is None:
            return None
        return cls(
            _read_key(settings.client_secret_key, secret=True),
            _read_key(settings.server_public_key, secret=False),
        )


def write_key_pair(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key and STEM.key_secret, the second readable by its owner alone."""
    public_path, secret_path = (stem.with_name(stem.name + suffix) for suffix in (".key", ".key_secret"))
    for path in (public_path, secret_path):
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and keys are never overwritten: choose another name")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    for path, mode, content in (
        (secret_path, 0o600, f'{text}    secret-key = "{secret}"\n'),
        (public_path, 0o644, text),
    ):
        try:
            with os.fdopen(
                os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="ascii"
            ) as file:
                file.write(content)
        except OSError as error:
            for begun in (secret_path, public_path) if not isinstance(error, FileExistsError) else ():
                with suppress(OSError):
                    begun.unlink()
            raise InputError(f"cannot write {path}: {error.strerror}") from error
    return public_path, secret_path


def _read_key(path: Path, secret: bool) -> bytes:
    try:
        key = zmq.auth.load_certificate(path)[secret]
        if key is not None and len(z85.decode(key)) != 32:
            raise ValueError
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror or 'no such file'}") from error
    except (ValueError, KeyError, IndexError) as error:
        raise InputError(f"{path} is not a key file: make one with `rydaq keygen`") from error
    if key is None:
        raise InputError(f"{path} holds only a public key: this setting takes the .key_secret file")
    return key
