"""Who may read a new file. Each step goes as far as it can: only root can give a file away, and FAT has no modes."""

import contextlib
import os
import stat
import threading
from collections.abc import Sequence
from pathlib import Path

_ACCESS_LIST = "system.posix_acl_access"
_UMASK = threading.Lock()


def usual(mode: int) -> int:
    """What the umask leaves of a mode."""
    with _UMASK:  # The only way to read it is to set it.
        os.umask(mask := os.umask(0o077))
    return mode & ~mask


def take_over(new: Path, old: Path) -> int:
    """Gives a file the owner, group and access list of the one that it replaces, and returns that one's mode."""
    status = old.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with contextlib.suppress(OSError, AttributeError):
            os.chown(new, owner, group)
    if rules := _access_list(old):
        with contextlib.suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, rules)
    return stat.S_IMODE(status.st_mode)


def limit(new: Path, mode: int, sources: Sequence[str | os.PathLike[str]]) -> None:
    """Sets a mode, less whatever any of the sources denies to its group or to others."""
    for source in sources:
        status = os.stat(source)
        group, others = status.st_mode >> 3 & 0o7, status.st_mode & 0o7
        if _access_list(source):  # Its group's bits are then only a ceiling for the users that it names.
            group &= others
        if group != others and source is sources[0]:
            with contextlib.suppress(OSError, AttributeError):
                os.chown(new, -1, status.st_gid)
        if new.stat().st_gid != status.st_gid:  # The same bits would speak of other people.
            group = others = group & others
        mode &= ~0o077 | group << 3 | others
    with contextlib.suppress(OSError):
        new.chmod(mode)


def _access_list(path: str | os.PathLike[str]) -> bytes:
    try:
        return os.getxattr(path, _ACCESS_LIST)
    except (OSError, AttributeError):
        return b""
