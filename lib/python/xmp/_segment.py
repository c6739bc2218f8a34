"""Objects by name."""

from functools import partial

from . import _homes, _native
from ._barrier import Action, Barrier
from ._conditions import Condition, Event
from ._dict import Dict
from ._locks import Lock, Repair, RLock, RWLock, Semaphore
from ._queue import Queue


class Segment:
    """Shared memory with a name, in which any process finds the same objects by their names.

    Opening it or asking for an object creates it if it is missing. `size`, `temporary`, `mode` and
    `max_cores` matter only to the creator. A temporary segment goes away with its last user.
    """

    def __init__(
        self,
        name: str,
        size: int = 1 << 20,
        temporary: bool = False,
        *,
        create: bool = True,
        mode: int = 0o600,
        max_cores: int = 1024,
        allow_other_user: bool = False,
    ) -> None:
        flags = _homes.TEMPORARY if temporary else 0
        flags |= 0 if create else _homes.OPEN_ONLY
        flags |= _homes.ALLOW_OTHER_USER if allow_other_user else 0
        self._name = name
        self._open: _homes.Home | None = _homes.by_name(name, size, flags, mode, max_cores)

    @property
    def name(self) -> str:
        """The name that it was opened by."""
        return self._name

    def close(self) -> None:
        """End this object's use. The process keeps the segment open while it has any object or
        view from it, or holds a lock in it."""
        self._open = None

    def unlink(self) -> None:
        """Remove the name. Processes that have the segment open go on using it."""
        _native.Segment.unlink(self._name)

    def __enter__(self) -> "Segment":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"xmp.Segment({self._name!r})"

    @property
    def _home(self) -> _homes.Home:
        if self._open is None:
            raise ValueError("this Segment object is closed")
        return self._open

    def lock(self, name: str, *, repair: Repair = None) -> Lock:
        """Return the Lock that C knows as a mutex."""
        return Lock._open(self._home, name, repair)

    def rlock(self, name: str, *, repair: Repair = None) -> RLock:
        """Return the RLock that C knows as a recursive mutex."""
        return RLock._open(self._home, name, repair)

    def rwlock(self, name: str, *, repair: Repair = None) -> RWLock:
        """Return an RWLock."""
        return RWLock._open(self._home, name, repair)

    def semaphore(self, name: str, value: int = 1, *, undo: bool = False) -> Semaphore:
        """Return a Semaphore. `value` matters only to its creator."""
        return Semaphore._open(self._home, name, value, undo)

    def condition(
        self, name: str, lock: Lock | RLock | None = None, *, repair: Repair = None
    ) -> Condition:
        """Return a Condition on a lock of this segment, by default the RLock `name`.lock."""
        own = Condition._choose(lock, partial(self.rlock, f"{name}.lock"), repair)
        return Condition._open(self._home, name, own, True)

    def event(self, name: str) -> Event:
        """Return an Event, which only Python can use."""
        return Event._open(self._home, name)

    def barrier(
        self, name: str, parties: int, action: Action = None, timeout: float | None = None
    ) -> Barrier:
        """Return a Barrier. If it has an action, every party must give one."""
        return Barrier._open(self._home, name, parties, action, timeout)

    def queue(
        self, name: str, maxsize: int | None = None, message_size: int | None = None
    ) -> Queue:
        """Return a Queue, which refuses a message of over `message_size` bytes.

        What you leave out is as the queue has it, or for a new one, 64 and 4,096.
        """
        if maxsize is not None and maxsize < 1:
            raise ValueError("a named queue needs a maxsize of at least 1")
        try:
            shape = _native.Queue(self._home, name, 0, 0).info()[:2]
        except FileNotFoundError:
            shape = 64, 4096
        size = shape[1] if message_size is None else message_size
        return Queue._open(self._home, name, maxsize or shape[0], size)

    def dict(self, name: str, size: int = 1 << 18, *, raw: bool = False) -> Dict:
        """Return the Dict that C knows as an arena of that size, with a map at its root."""
        return Dict._open(self._home, name, size, raw)

    def data(self, name: str, size: int) -> memoryview:
        """Return shared bytes, which are zero at first. The view keeps the segment open."""
        return _homes.view(_native.Data(self._home, name, size))
