"""Opening and replacing files, with errors that name the path."""

from __future__ import annotations

import os
import re
import secrets
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import InputError

_ENDS = 500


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


@dataclass(frozen=True)
class FileKind:
    """A kind of file that axprod writes. Every such file has the `mark` within its first or last few hundred bytes."""

    name: str
    mark: re.Pattern[bytes]

    def describes(self, path: Path) -> bool:
        with open(path, "rb") as stream:
            head = stream.read(_ENDS)
            stream.seek(max(path.stat().st_size - _ENDS, len(head)))
            return bool(self.mark.search(head + stream.read()))


SAVED_FIT = FileKind("a saved axprod fit", re.compile(rb"\APK\x03\x04.{26}result\.json", re.DOTALL))
REPORT = FileKind("an axprod report", re.compile(rb"<footer>Made with axprod .*</html>\s*\Z", re.DOTALL))


def check_target(path: Path, kind: FileKind) -> Path:
    """The file that writing to `path` would replace. If it exists, it must be empty or of the same kind."""
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise InputError(f"{path} cannot be written: its folder does not exist. Create it first.")
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{path} cannot be written: it is not a regular file. Give a file name.")
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise InputError(f"{path} cannot be written: it is read-only. Choose another name.")
    if os.path.exists(target) and target.stat().st_size and not (os.access(target, os.R_OK) and kind.describes(target)):
        raise InputError(f"{path} exists and is not {kind.name}, so it is left as it is. Choose another name.")
    return target


def write_bytes(path: Path, content: bytes, kind: FileKind) -> None:
    """Write beside the target and rename, so that a failure leaves an older file whole."""
    target = check_target(path, kind)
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
