"""The shared key's file: 64 hexadecimal digits. No message here repeats what the file holds."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from protocol.errors import InputError

KEY_BYTES = 32


def write_key(path: Path) -> None:
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(secrets.token_hex(KEY_BYTES) + "\n")
    except FileExistsError:
        raise InputError(f"{path} already exists, and a key is never replaced") from None
    except OSError as error:
        with suppress(OSError):  # Half a key would stand in the way of the next try.
            path.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def read_key(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(1024)
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        key = bytes.fromhex(data.decode(encoding))
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror}") from None
    except ValueError:
        key = b""
    if len(key) != KEY_BYTES:
        raise InputError(f"{path} does not hold a key; make one with `bdlt keygen`")
    return key
