"""Compressed files and archives of one table, unpacked in memory and never past a limit."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from .._errors import InputError
from .disk import check_size

_CHUNK = 2**24
_LAYERS = 3
# What is unpacked beyond this is only counted at first, so that a file past the limit takes little memory.
_KEPT = 2**27
_BY_PRODUCTS = (".txt", ".pdf", ".md", ".do", ".r", ".html", ".doc", ".docx", ".json", ".xml")


def _zstd(stream: Any) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(stream, "zstd")


_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _zstd,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def unpack(content: bytes, path: Path, limit: int) -> tuple[bytes, str]:
    """The innermost file, and its name."""
    name = path.name
    for _ in range(_LAYERS + 1):
        try:
            layer = _layer(content, name, path, limit)
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError) as error:
            raise InputError(f"It is damaged or cut off ({error!r:.80}). Copy or export it again.") from error
        except (RuntimeError, UnicodeError) as error:
            raise InputError(f"It cannot be unpacked here ({error!s:.80}). Unpack it first.") from error
        if layer is None:
            return content, name
        content, name = layer
    raise InputError(f"It is packed more than {_LAYERS} times over. Unpack it first.")


def _layer(content: bytes, name: str, path: Path, limit: int) -> tuple[bytes, str] | None:
    if opener := next((opener for start, opener in _OPENERS.items() if content.startswith(start)), None):
        return _read(lambda: opener(io.BytesIO(content)), path, limit), Path(name).stem
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), limit, path, unpacked=True)
            if is_workbook(archive):
                return None
            name = _only_table([member.filename for member in archive.infolist() if not member.is_dir()])
            return _read(lambda: archive.open(name), path, limit), name
    if content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:100]:
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tape:
            name = _only_table([member.name for member in tape if member.isfile()])
            return _read(lambda: tape.extractfile(name), path, limit), name
    return None


def _only_table(names: list[str]) -> str:
    """Beside hidden files, and beside documents if there is anything else."""
    names = [
        name for name in names if not any(part[0] == "." or part == "__MACOSX" for part in PurePosixPath(name).parts)
    ]
    tables = [name for name in names if not name.lower().endswith(_BY_PRODUCTS)] or names
    if len(tables) != 1 or any(
        name.lower().endswith(".txt") and "readme" not in name.lower() for name in {*names} - {*tables}
    ):
        raise InputError(f"It holds {len(names)} files, {names[:8]}, and not just one table. Unpack the one to read.")
    return tables[0]


def _read(opened: Callable[[], Any], path: Path, limit: int) -> bytes:
    parts = []
    size = 0
    with opened() as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            check_size(size, limit, path, unpacked=True)
            parts += [chunk] * (size <= _KEPT)
    if size <= _KEPT:
        return b"".join(parts)
    with opened() as stream:
        return stream.read(size)
