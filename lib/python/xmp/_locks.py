"""Locks and semaphores. Their methods for taking and giving are the extension's."""

from contextlib import contextmanager
from typing import Callable, Iterator, TypeVar

from . import _native
from ._homes import File, Home, Recipe, nameless

Repair = Callable[[], object] | None
_M = TypeVar("_M", bound="Mutex")


def nothing() -> None:
    """Repair data that no kill can leave half changed."""


def _checked(repair: Repair) -> Repair:
    if repair is not None and not callable(repair):
        raise TypeError(f"repair must be a function or None, not {type(repair).__name__}")
    return repair


class Mutex(_native.Mutex):
    """What Lock and RLock have in common."""

    _recursive = False
    _home: Home
    _name: str

    def __new__(cls: type[_M], *, repair: Repair = None) -> _M:
        return nameless(cls._open, repair)

    @classmethod
    def _open(cls: type[_M], home: Home, name: str, repair: Repair = None) -> _M:
        self = _native.Mutex.__new__(cls, home, name, cls._recursive)
        self._home, self._name, self.repair = home, name, _checked(repair)
        if isinstance(home.place, File):
            self._cond()  # while the memfd has room for it
        return self

    def _cond(self) -> _native.Cond:
        """Return what the nameless conditions of this lock wait on, which must be beside it."""
        return _native.Cond(self._home, self._name + ".cond")

    def __reduce__(self) -> Recipe:
        return self._open, (self._home, self._name, self.repair)


class Lock(Mutex):
    """A lock that passes to the next thread if its owner dies.

    That thread calls `repair()`, with the lock held, to put the guarded data right. With no such
    function, acquiring raises OwnerDied until one is put in the attribute `repair`.
    """


class RLock(Mutex):
    """A Lock that its owner may acquire again, and must release as often."""

    _recursive = True


class RWLock(_native.RWLock):
    """A lock for one writer or any number of readers. `with lock:` locks it for writing.

    `repair` is as for Lock, and is needed only after a writer's death.
    """

    _home: Home
    _name: str

    def __new__(cls, *, repair: Repair = None) -> "RWLock":
        return nameless(cls._open, repair)

    @classmethod
    def _open(cls, home: Home, name: str, repair: Repair) -> "RWLock":
        self = _native.RWLock.__new__(cls, home, name)
        self._home, self._name, self.repair = home, name, _checked(repair)
        return self

    def __reduce__(self) -> Recipe:
        return self._open, (self._home, self._name, self.repair)

    @contextmanager
    def read(self, timeout: float | None = None) -> Iterator[None]:
        """Hold the lock for reading in a `with` block, or raise TimeoutError."""
        yield from self._held(self.acquire_read(timeout=timeout))

    @contextmanager
    def write(self, timeout: float | None = None) -> Iterator[None]:
        """Hold the lock for writing in a `with` block, or raise TimeoutError."""
        yield from self._held(self.acquire(timeout=timeout))

    def _held(self, acquired: bool) -> Iterator[None]:
        if not acquired:
            raise TimeoutError("the time ran out before the lock was free")
        try:
            yield
        finally:
            self.release()


class Semaphore(_native.Semaphore):
    """A count of permits, to which any thread may add.

    With `undo` it is a pool: only a thread that holds a permit can release it, and a dead thread's
    permits come back.
    """

    _recipe: tuple[Home, str, int, bool]

    def __new__(cls, value: int = 1, *, undo: bool = False) -> "Semaphore":
        return nameless(cls._open, value, undo)

    @classmethod
    def _open(cls, home: Home, name: str, value: int, undo: bool) -> "Semaphore":
        self = _native.Semaphore.__new__(cls, home, name, value, undo)
        self._recipe = home, name, value, undo
        return self

    def __reduce__(self) -> Recipe:
        return self._open, self._recipe

    async def acquire_async(self) -> bool:
        """Take a permit without blocking the event loop. If it is cancelled, it has taken none."""
        from ._loops import until  # asyncio is slow to import

        return await until(lambda: self.acquire(False) or None, self, "permit", self._watch)
