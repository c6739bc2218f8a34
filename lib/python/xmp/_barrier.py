"""Barriers."""

import os
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Callable

from . import _native
from ._homes import File, Home, Recipe, nameless, numbers
from ._locks import RLock, nothing

Action = Callable[[], object] | None


class _Membership:
    """Lasts no longer than the thread that made it."""

    def __init__(self, barrier: "Barrier") -> None:
        self.user = weakref.ref(barrier)
        self.is_named = not isinstance(barrier._recipe[0].place, File)
        self._gates = barrier._gates
        for gate in self._gates:
            gate.join()

    def __del__(self) -> None:
        for gate in self._gates:
            with suppress(RuntimeError):  # in a forked child it is the parent's
                gate.leave()


class _Delegate:
    """The thread that is a member of barriers for its whole process.

    An executor's thread is ended in good order at a normal exit, in a multiprocessing child too.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "xmp-barrier")
        self._own = threading.local()
        self._joined: weakref.WeakSet[Barrier] = weakref.WeakSet()

    def join(self, barrier: "Barrier") -> None:
        if barrier not in self._joined:
            try:
                joining = self._thread.submit(self._join, barrier)
            except RuntimeError:  # the process is exiting
                return
            joining.result()
            self._joined.add(barrier)

    def _join(self, barrier: "Barrier") -> None:
        memberships: dict[tuple[object, str], _Membership] = vars(self._own).setdefault("all", {})
        for key in [key for key, it in memberships.items() if not it.is_named and not it.user()]:
            del memberships[key]
        home, name = barrier._recipe[:2]
        memberships.pop((home.place, name), None)
        memberships[home.place, name] = _Membership(barrier)


_delegate = _Delegate()


def _forget_delegate() -> None:
    global _delegate
    _delegate = _Delegate()


os.register_at_fork(after_in_child=_forget_delegate)


class Barrier:
    """A barrier for `parties` threads, as threading.Barrier.

    It also breaks if a process that has waited at it is killed. A normal exit does not break it.
    """

    _recipe: tuple[Home, str, int, Action, float | None]
    _gates: tuple[_native.Barrier, ...]  # at the second, the others wait for the action
    _arrivals: memoryview
    _resets: memoryview
    _lock: RLock

    def __new__(
        cls, parties: int, action: Action = None, timeout: float | None = None
    ) -> "Barrier":
        return nameless(cls._open, parties, action, timeout)

    @classmethod
    def _open(
        cls, home: Home, name: str, parties: int, action: Action, timeout: float | None
    ) -> "Barrier":
        self = object.__new__(cls)
        self._recipe = home, name, parties, action, timeout
        self._gates = tuple(_native.Barrier(home, name + end, parties) for end in ("", ".action"))
        counts = numbers(home, name + ".counts", 2)
        self._arrivals, self._resets = counts[:1], counts[1:]
        self._lock = RLock._open(home, name + ".lock", nothing)
        return self

    def __reduce__(self) -> Recipe:
        return self._open, self._recipe

    @property
    def parties(self) -> int:
        """How many threads must arrive."""
        return self._recipe[2]

    @property
    def n_waiting(self) -> int:
        """How many threads are waiting."""
        return 0 if self.broken else self._arrivals[0] % self.parties

    @property
    def broken(self) -> bool:
        """Whether waits raise threading.BrokenBarrierError."""
        return self._gates[0].is_broken()

    def wait(self, timeout: float | None = None) -> int:
        """Wait for the other parties, and return a number from 0 to parties - 1 that is one's own.

        Raise threading.BrokenBarrierError if the barrier is or becomes broken. A timeout or an
        exception breaks it.
        """
        _delegate.join(self)
        parties, action, usual_timeout = self._recipe[2:]
        resets = self._resets[0]
        try:
            with self._lock:
                resets, index = self._resets[0], self._arrivals[0] % parties
                self._arrivals[0] += 1
            serial = self._pass(0, usual_timeout if timeout is None else timeout, resets)
            if action is not None:
                if serial:
                    action()
                self._pass(1, None, resets)
            return index
        except BaseException:
            with self._lock:
                if self._resets[0] == resets:
                    self.abort()
            raise

    def abort(self) -> None:
        """Break the barrier."""
        with self._lock:
            for gate in self._gates:
                if not gate.is_broken():
                    gate.abort()

    def reset(self) -> None:
        """Make the barrier as new. Threads that are waiting get threading.BrokenBarrierError."""
        with self._lock:
            self._resets[0] += 1
            self.abort()
            self._arrivals[0] = 0
            for gate in reversed(self._gates):
                gate.reset()

    def _pass(self, gate: int, timeout: float | None, resets: int) -> bool:
        serial = self._gates[gate].wait(timeout, self._resets, resets)
        if serial is None:
            raise threading.BrokenBarrierError
        return serial
