"""Waiting in asyncio's event loop."""

import asyncio
import weakref
from typing import Callable, TypeVar

from . import _native

T = TypeVar("T")


class _Waiters:
    """The tasks of one loop that wait for one thing."""

    def __init__(self, watch: _native.Watch) -> None:
        self._watch = watch
        self._futures: list[asyncio.Future[None]] = []

    async def sleep(self, loop: asyncio.AbstractEventLoop) -> None:
        future = loop.create_future()
        if not self._futures:
            self._watch.arm()
            loop.add_reader(self._watch.fileno(), self._wake_all, loop)
        self._futures.append(future)
        try:
            await future
        finally:
            if future in self._futures:
                self._futures.remove(future)
                if not self._futures:
                    loop.remove_reader(self._watch.fileno())

    def _wake_all(self, loop: asyncio.AbstractEventLoop) -> None:
        loop.remove_reader(self._watch.fileno())
        futures, self._futures = self._futures, []
        for future in futures:
            if not future.done():
                future.set_result(None)


_waiters: weakref.WeakKeyDictionary[
    object, weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, dict[str, _Waiters]]
] = weakref.WeakKeyDictionary()


async def until(
    attempt: Callable[[], T | None], owner: object, event: str, watch: Callable[[], _native.Watch]
) -> T:
    """Return the first result of attempt() that is not None.

    Nothing is awaited after that attempt, so a cancellation cannot lose what it has taken.
    """
    loop = asyncio.get_running_loop()
    while (result := attempt()) is None:
        events = _waiters.setdefault(owner, weakref.WeakKeyDictionary()).setdefault(loop, {})
        if event not in events:
            events[event] = _Waiters(watch())
        await events[event].sleep(loop)
    return result
