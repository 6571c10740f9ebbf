"""Writing files so that a crash leaves the old content or the new, never half of either.

That takes a new file which replaces the old one. Where the new one could not be all that the old
one is (its owner, its other names, its mount), the old one is overwritten instead.
"""

import errno
import os
import re
import secrets
import shutil
import sys
from io import RawIOBase
from pathlib import Path

from bilevel_vnt.errors import InputError

FilePath = str | os.PathLike[str]
_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")
_MOST_LINKS = 40
_CANNOT_REPLACE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY, errno.EXDEV, errno.EINVAL)


def require_writable(path: FilePath) -> None:
    """Fail now rather than after a long solve."""
    if descriptor_of(path) is not None:
        return
    try:
        target = Path(path) if Path(path).exists() else Path(path).resolve()
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not target.parent.is_dir():
            folder = target.parent if Path(path).is_symlink() else Path(path).parent
            raise InputError(f"cannot write {path}: the folder {folder} does not exist")
        if not os.access(target if target.exists() else target.parent, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied")
    except (OSError, RuntimeError) as error:  # a name that is too long, or links in a circle
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from error


def descriptor_of(path: FilePath) -> int | None:
    """The open file of this process that a path such as /dev/stdout stands for."""
    name = os.fspath(path)
    for _ in range(_MOST_LINKS):
        link = Path(os.path.realpath(Path(name).parent), Path(name).name)
        if (found := _DESCRIPTOR.fullmatch(str(link))) and found[1] in (None, str(os.getpid())):
            return int(found[2])
        if not os.path.islink(link):  # noqa: PTH114 - Path raises on a name that is too long
            break
        name = str(link.parent / link.readlink())
    return None


def write_atomically(path: FilePath, content: bytes | str) -> None:
    data = content.encode() if isinstance(content, str) else content
    require_writable(path)
    try:
        if (descriptor := descriptor_of(path)) is not None:
            sys.stdout.flush()
            with open(descriptor, "wb", closefd=False) as stream:  # it keeps its place in a log
                stream.write(data)
        elif Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)  # a device or a pipe
        elif not _replace(Path(path).resolve(), data):
            _overwrite(Path(path), data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def _replace(target: Path, data: bytes) -> bool:
    """False if a new file cannot take the old one's place."""
    old = target.stat() if target.exists() else None
    if old and old.st_nlink > 1:
        return False
    draft = target.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            if old:
                if (old.st_uid, old.st_gid) != (draft.stat().st_uid, draft.stat().st_gid):
                    os.chown(draft, old.st_uid, old.st_gid)
                shutil.copystat(target, draft)  # before the write, which sets the time anew
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if old and error.errno in _CANNOT_REPLACE:
            return False
        raise
    finally:
        if draft.exists():
            draft.unlink()
    return True


def _overwrite(target: Path, data: bytes) -> None:
    """The file grows first, so that a full disk is found before any old byte is gone."""
    descriptor = os.open(target, os.O_WRONLY | getattr(os, "O_BINARY", 0))
    with os.fdopen(descriptor, "wb", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        try:
            _write_all(file, data[size:])
            os.fsync(file.fileno())
        except BaseException:
            file.truncate(size)
            raise
        file.seek(0)
        _write_all(file, data[:size])
        file.truncate(len(data))
        os.fsync(file.fileno())


def _write_all(file: RawIOBase, data: bytes) -> None:
    left = memoryview(data)
    while left:
        left = left[file.write(left) :]
