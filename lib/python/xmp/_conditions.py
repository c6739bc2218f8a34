"""Conditions and events.

The library's wait may return for no reason, and in the main thread it is cut into steps. So each
wait here is a loop over shared numbers, which say whether it is over.
"""

import math
import time
from typing import Callable, TypeVar

from . import _native
from ._errors import NotOwner
from ._homes import Home, Recipe, nameless, numbers
from ._locks import Lock, Mutex, Repair, RLock, nothing

T = TypeVar("T")


def _wait(ready: Callable[[], T], cond: _native.Cond, lock: Mutex, timeout: float | None) -> T:
    """Return ready() once it is true or the time has run out. The caller holds the lock."""
    if timeout is not None and math.isnan(timeout):
        raise ValueError("the timeout is not a number")
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    while not (result := ready()) and (left := deadline - time.monotonic()) > 0:
        cond.wait(lock, left)
    return result


# A condition's numbers. A waiter is woken by a notification that came after it began. That may be
# one for everybody, or one that left a token for it to take.
_NOTIFICATIONS, _LAST_FOR_ALL, _TOKENS, _HAS_NEWCOMER = range(4)
_MOST_COUNTED = 256


class Condition:
    """A condition variable, on a Lock or an RLock of this package, or on a new RLock with `repair`.

    A waiter that dies takes no notification. If the lock's owner dies, the waiters wake, since it
    may have been about to notify them.
    """

    _recipe: tuple[Home, str, Mutex, bool]
    _lock: Mutex
    _cond: _native.Cond
    _state: memoryview
    _absent: _native.Semaphore  # each waiter holds a permit, so the dead are not counted

    def __new__(cls, lock: Lock | RLock | None = None, *, repair: Repair = None) -> "Condition":
        return nameless(cls._open, cls._choose(lock, RLock, repair), False)

    @staticmethod
    def _choose(lock: Mutex | None, make: Callable[..., Mutex], repair: Repair) -> Mutex:
        if lock is not None and repair is not None:
            raise TypeError("give the repair function to the lock, or leave the lock out")
        return make(repair=repair) if lock is None else lock

    @classmethod
    def _open(cls, home: Home, name: str, lock: Mutex, named: bool) -> "Condition":
        if not isinstance(lock, Mutex):
            raise TypeError(f"a condition needs an xmp.Lock or RLock, not {type(lock).__name__}")
        self = object.__new__(cls)
        self._recipe = home, name, lock, named
        self._lock = lock
        self._cond = _native.Cond(home, name) if named else lock._cond()
        self._state = numbers(home, name + ".state", 4)
        self._absent = _native.Semaphore(home, name + ".waiters", _MOST_COUNTED, True)
        return self

    def __reduce__(self) -> Recipe:
        return self._open, self._recipe

    def acquire(
        self, block: bool = True, timeout: float | None = None, *, blocking: bool = True
    ) -> bool:
        """Acquire the condition's lock, and return whether that happened in time."""
        repairs = self._lock._repairs()
        acquired = self._lock.acquire(block and blocking, timeout)
        if acquired and self._lock._repairs() != repairs:
            self.notify_all()
        return acquired

    def release(self) -> None:
        """Release the condition's lock."""
        self._lock.release()

    def __enter__(self) -> bool:
        return self.acquire()

    def __exit__(self, *exception: object) -> None:
        self._lock.__exit__(*exception)

    def wait(self, timeout: float | None = None) -> bool:
        """Release the lock until a notification comes, and return False if the time ran out."""
        self._require_lock("wait")
        state = self._state
        state[_TOKENS] = min(state[_TOKENS], self._waiters())
        state[_HAS_NEWCOMER] = 1
        began = state[_NOTIFICATIONS]
        counted = self._absent.acquire(False)

        def notified() -> bool:
            if state[_LAST_FOR_ALL] > began or state[_NOTIFICATIONS] == began:
                return state[_LAST_FOR_ALL] > began
            if counted and state[_TOKENS] == 0:
                return False
            state[_TOKENS] -= counted
            return True

        try:
            return self._wait_until(notified, timeout)
        finally:
            if counted:
                self._absent.release()

    def wait_for(self, predicate: Callable[[], T], timeout: float | None = None) -> T:
        """Wait until predicate() is true or the time has run out, and return its last value.

        Unlike wait(), this also hears the signals of a program in C.
        """
        self._require_lock("wait")
        return self._wait_until(predicate, timeout)

    def notify(self, n: int = 1) -> None:
        """Wake n of the threads in wait(), and have all in wait_for() look again."""
        self._require_lock("notify")
        state = self._state
        # Newcomers could take the tokens that were left for others.
        if state[_TOKENS] > 0 and state[_HAS_NEWCOMER]:
            return self.notify_all()
        if n > 0:
            state[_TOKENS] = min(state[_TOKENS] + n, self._waiters())
            state[_HAS_NEWCOMER] = 0
            state[_NOTIFICATIONS] += 1
            self._cond.broadcast()

    def notify_all(self) -> None:
        """Wake all the threads that are waiting."""
        self._require_lock("notify")
        state = self._state
        state[_NOTIFICATIONS] += 1
        state[_LAST_FOR_ALL] = state[_NOTIFICATIONS]
        state[_TOKENS] = 0
        self._cond.broadcast()

    def _waiters(self) -> int:
        return _MOST_COUNTED - self._absent.get_value()

    def _require_lock(self, action: str) -> None:
        if not self._lock._is_owned():
            raise NotOwner(f"cannot {action} without holding the condition's lock")

    def _wait_until(self, ready: Callable[[], T], timeout: float | None) -> T:
        repairs = self._lock._repairs()

        def looked() -> T:
            nonlocal repairs
            if self._lock._repairs() != repairs:
                repairs = self._lock._repairs()
                self.notify_all()
            return ready()

        return _wait(looked, self._cond, self._lock, timeout)


class Event:
    """A flag that threads can wait for. No kill can leave it half set."""

    _recipe: tuple[Home, str]
    _changes: memoryview  # odd while it is set
    _lock: RLock  # a signal handler may set the event while its thread is in wait()
    _cond: _native.Cond

    def __new__(cls) -> "Event":
        return nameless(cls._open)

    @classmethod
    def _open(cls, home: Home, name: str) -> "Event":
        self = object.__new__(cls)
        self._recipe = home, name
        self._changes = numbers(home, name, 1)
        self._lock = RLock._open(home, name + ".lock", nothing)
        self._cond = self._lock._cond()
        return self

    def __reduce__(self) -> Recipe:
        return self._open, self._recipe

    def is_set(self) -> bool:
        """Return whether the flag is set."""
        with self._lock:
            return self._changes[0] % 2 == 1

    def set(self) -> None:
        """Set the flag, and wake all who wait for it."""
        with self._lock:
            self._cond.broadcast()
            self._changes[0] |= 1

    def clear(self) -> None:
        """Clear the flag."""
        with self._lock:
            self._changes[0] += self._changes[0] % 2

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the flag is set, and return False if the time ran out."""
        with self._lock:
            cleared = self._changes[0] & ~1
            return _wait(lambda: self._changes[0] != cleared, self._cond, self._lock, timeout)
