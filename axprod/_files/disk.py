"""Opening and replacing files, with errors that name the path."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from .._errors import InputError


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be the name of a file, not {path!r:.60}.")
    return Path(os.path.expanduser(path))


def check_size(size: int, limit: int, path: Path, unpacked: bool = False) -> None:
    if size > limit:
        raise InputError(
            f"{path} {'unpacks to at least' if unpacked else 'holds'} {size / 2**30:.1f} GiB, and the limit is "
            f"{limit / 2**30:g} GiB. Keep only the rows and columns that the model needs."
        )


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(
                f"{path} {'is not a regular file' if path.exists() else 'does not exist'}. Check the path."
            )
        check_size(path.stat().st_size, limit, path)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if not content:
        raise InputError(f"{path} is empty. Save or copy it again.")
    return content


def check_target(path: Path) -> Path:
    """The file that writing to `path` would replace."""
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise InputError(f"{path} cannot be written: its folder does not exist. Create it first.")
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{path} cannot be written: it is not a regular file. Give a file name.")
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise InputError(f"{path} cannot be written: it is read-only. Choose another name.")
    return target


def write_bytes(path: Path, content: bytes) -> None:
    """Write beside the target and rename, so that a failure leaves an older file whole."""
    target = check_target(path)
    partial = target.with_name(f".axprod-{secrets.token_hex(8)}.tmp")
    try:
        with open(partial, "xb") as stream:
            if target.exists():
                shutil.copymode(target, partial)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise InputError(
            f"{path} could not be written: {error.strerror or error}. Any older file is unchanged."
        ) from error
    finally:
        if os.path.exists(partial):
            partial.unlink()
