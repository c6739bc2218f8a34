"""Where objects live, and how they reach another process.

Every object has a name in a segment, and is pickled as that. A nameless one has a random name in a
memfd, which many share, and which lasts while any process has an object in it.
"""

import errno
import os
import weakref
from multiprocessing import reduction
from typing import Any, Callable, TypeVar, cast

from . import _native

T = TypeVar("T")
Recipe = tuple[Callable[..., Any], tuple[Any, ...]]

OPEN_ONLY = 2
ALLOW_OTHER_USER = 4
TEMPORARY = 16

_POOL_SIZE = 1 << 20


class File:
    """A memfd, which goes with its pickle."""

    def __init__(self, descriptor: int | None = None) -> None:
        if descriptor is None:
            descriptor = os.memfd_create("xmp")
        os.set_inheritable(descriptor, False)
        self.descriptor = descriptor
        weakref.finalize(self, os.close, descriptor).atexit = False

    def __reduce__(self) -> Recipe:
        return _receive_file, (reduction.DupFd(self.descriptor),)


def _receive_file(sent: Any) -> File:
    return File(sent.detach())


class Home(_native.Segment):
    """An open segment."""

    place: str | File
    flags = 0

    def __reduce__(self) -> Recipe:
        if isinstance(self.place, File):
            return _in_file, (self.place,)
        if not self.linked():
            raise FileNotFoundError(
                errno.ENOENT, f"segment {self.place!r} has been unlinked, so no process can open it"
            )
        return by_name, (self.place, 0, self.flags | OPEN_ONLY)


def by_name(name: str, size: int, flags: int, mode: int = 0, max_cores: int = 0) -> Home:
    if not isinstance(name, str):
        raise TypeError(f"a segment's name must be a str, not {type(name).__name__}")
    home = Home(name, size, flags, mode, max_cores, False)
    home.place, home.flags = name, flags
    return home


_by_inode: weakref.WeakValueDictionary[int, Home] = weakref.WeakValueDictionary()


def _in_file(file: File, size: int = 0) -> Home:
    inode = os.fstat(file.descriptor).st_ino
    home = _by_inode.get(inode)
    if home is None:
        home = _by_inode[inode] = Home(file.descriptor, size, 0, 0, 0, True)
        home.place = file
    return home


_pool: Home | None = None


def nameless(make: Callable[..., T], *arguments: object, size: int = 0) -> T:
    """Return make(home, name, *arguments). `size` is what it needs, if that may be much."""
    global _pool
    name = os.urandom(12).hex()
    if size > _POOL_SIZE // 8:
        return make(_in_file(File(), size), name, *arguments)
    if _pool is not None:
        try:
            return make(_pool, name, *arguments)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
    pool = _pool = _in_file(File(), _POOL_SIZE)
    return make(pool, name, *arguments)


def view(lender: object) -> memoryview:
    return memoryview(cast(bytes, lender))


def numbers(home: Home, name: str, count: int) -> memoryview:
    """Return that many shared 64-bit integers."""
    return view(_native.Data(home, name, 8 * count)).cast("q")
