"""Queues."""

import pickle
import time
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import accumulate
from queue import Empty, Full
from types import SimpleNamespace
from typing import Any, Callable, Iterator, TypeVar

from . import _native
from ._errors import ShutDown
from ._homes import File, Home, Recipe, nameless, view
from ._spill import Spill

T = TypeVar("T")

_UNLIMITED = 32767  # as multiprocessing has it on macOS
_PROTOCOL = 5
_LONG = 1 << 16


def _in_lines(size: int) -> int:
    return -(-size // _native.LINE) * _native.LINE


class Job:
    """A claimed message, which goes to another receiver unless this thread marks it done.

    In a `with` block it is done at the end, and abandoned on an exception.
    """

    def __init__(self, queue: "Queue", loan: _native.Loan, spill: Spill | None) -> None:
        self._queue, self._loan, self._spill = queue, loan, spill
        self._attempts = loan.attempts()

    @property
    def attempts(self) -> int:
        """How often the message has been handed out, from 1."""
        return self._attempts

    @cached_property
    def value(self) -> Any:
        """The object that was put. It is unpickled when it is first asked for."""
        return self._read(pickle.loads)

    @property
    def data(self) -> memoryview:
        """The message's bytes, where they lie. A job that is done keeps its place in the queue
        until every view of them, such as a numpy array, has gone."""
        return view(self._read(bytes) if self._spill else self._loan)

    def done(self) -> None:
        """Finish with the message, so that nobody gets it again."""
        if self._spill and self._loan.is_own():
            self._spill.finish(self._loan)
        self._loan.done(False)
        if self._loan.is_own():
            self._queue._viewed.append(self._loan)

    def abandon(self) -> None:
        """Give the message back, ahead of all others."""
        self._loan.abandon()

    def _read(self, convert: Callable[[memoryview], T]) -> T:
        if self._spill:
            return self._spill.read(self._loan, convert)
        with view(self._loan) as message:
            return convert(message)

    def __enter__(self) -> "Job":
        return self

    def __exit__(self, kind: object, *rest: object) -> None:
        if kind is None:
            self.done()
        else:
            self.abandon()


class Queue:
    """A queue for any number of senders and receivers, any of whom may be killed.

    With a `maxsize` of 0 it holds 32,767 messages. It carries objects of any size, and those of up
    to `message_size` bytes travel fastest. By default that is 4,096, or less in a very long queue.
    """

    _recipe: tuple[Home, str, int, int, File | None]
    _queue: _native.Queue
    _spill: Spill | None
    _in_place: int  # the longest message that a cell takes
    _short: int  # the longest that is simply sent
    _sends_long: bool  # the last was long, so the next probably is
    _viewed: list[_native.Loan]  # of jobs that are done
    _closed: bool

    def __new__(cls, maxsize: int = 0, message_size: int | None = None) -> "Queue":
        capacity = maxsize if maxsize > 0 else _UNLIMITED
        if message_size is None:
            message_size = max(127, min(4096, (4 << 20) // capacity - 1))
        elif message_size < 1:
            raise ValueError("message_size must be at least 1")
        cell = message_size + 1
        size = _in_lines(24 * capacity) + 9 * _native.LINE + capacity * _in_lines(cell)
        return nameless(cls._open, capacity, cell, File(), size=size)

    @classmethod
    def _open(
        cls, home: Home, name: str, capacity: int, cell: int, spill: File | None = None
    ) -> "Queue":
        self = object.__new__(cls)
        self._recipe = home, name, capacity, cell, spill
        self._queue = _native.Queue(home, name, capacity, cell)
        self._spill = Spill(spill, cell) if spill else None
        self._in_place = cell - 1 if spill else cell
        self._short = min(self._in_place, _LONG)
        self._sends_long = False
        self._viewed = []
        self._closed = False
        return self

    def __reduce__(self) -> Recipe:
        return self._open, self._recipe

    @property
    def maxsize(self) -> int:
        """How many messages it can hold, with those that are claimed or reserved."""
        return self._queue.info()[0]

    @property
    def message_size(self) -> int:
        """The most bytes that a message can have and still be read or written in place."""
        return self._in_place

    def put(self, obj: object, block: bool = True, timeout: float | None = None) -> None:
        """Pickle the object and send it. Raise queue.Full if there is no room in time."""
        if self._sends_long:
            # Pickling to a file passes on large buffers as they are, with no copy.
            parts: list[Any] = []
            pickle.dump(obj, SimpleNamespace(write=parts.append), _PROTOCOL)
            flat = [pickle.PickleBuffer(part).raw() for part in parts]
            sent = self._send_parts(flat, timeout if block else 0)
        else:
            sent = self._send(pickle.dumps(obj, _PROTOCOL), timeout if block else 0)
        if not sent:
            raise Full

    def put_nowait(self, obj: object) -> None:
        """The same as put(obj, False)."""
        self.put(obj, False)

    def put_bytes(self, data: Any, block: bool = True, timeout: float | None = None) -> None:
        """Send the bytes of any contiguous buffer as they are, as a program in C would."""
        with memoryview(data) as given, given.cast("B") as flat:
            if not self._send(flat, timeout if block else 0):
                raise Full

    async def put_async(self, obj: object) -> None:
        """As put(), without blocking the event loop. If it is cancelled, nothing was sent."""
        message = pickle.dumps(obj, _PROTOCOL)
        await self._in_loop(lambda: self._send(message, 0), sending=True)

    @contextmanager
    def reserve(
        self, size: int, block: bool = True, timeout: float | None = None
    ) -> Iterator[memoryview]:
        """Lend `size` bytes of the queue for a `with` block to fill, and send them at its end.

        After an exception or a kill nothing is sent. Do not write to them after the block.
        """
        if not 0 <= size <= (most := self.message_size):
            raise ValueError(f"cannot reserve {size} bytes in a queue whose message_size is {most}")
        place = self._usable().reserve(timeout if block else 0)
        if place is None:
            raise Full
        try:
            yield view(place)[:size]
            place.commit(size)
        finally:
            place.abandon()

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        """Receive an object. Raise queue.Empty if none comes in time.

        One that cannot be unpickled raises that exception, and is gone.
        """
        message = self._receive(timeout if block else 0)
        if message is None:
            raise Empty
        return pickle.loads(message) if type(message) is bytes else _consume(message, pickle.loads)

    def get_nowait(self) -> Any:
        """The same as get(False)."""
        return self.get(False)

    def get_bytes(self, block: bool = True, timeout: float | None = None) -> bytes:
        """Receive a message as it was sent, without unpickling it."""
        message = self._receive(timeout if block else 0)
        if message is None:
            raise Empty
        return _consume(message, bytes)

    async def get_async(self) -> Any:
        """As get(), without blocking the event loop. If it is cancelled, it has taken nothing."""
        return _consume(await self._in_loop(lambda: self._receive(0)), pickle.loads)

    def claim(self, block: bool = True, timeout: float | None = None) -> Job:
        """Take a message that is not to be lost if this thread dies, and return it as a Job."""
        job = self._claim(timeout if block else 0)
        if job is None:
            raise Empty
        return job

    async def claim_async(self) -> Job:
        """As claim(), without blocking the event loop."""
        return await self._in_loop(lambda: self._claim(0))

    def qsize(self) -> int:
        """Return how many messages wait to be received."""
        return self._queue.info()[2]

    def empty(self) -> bool:
        """Return whether no message waits to be received."""
        return self.qsize() == 0

    def full(self) -> bool:
        """Return whether a sender would have to wait."""
        capacity, _, queued, claimed, reserved, _ = self._queue.info()
        return queued + claimed + reserved >= capacity

    def shutdown(self, immediate: bool = False) -> None:
        """Close the queue for every process. Sending then raises ShutDown.

        So does receiving, once nothing is queued and no other thread has a job. With `immediate`,
        what is queued is thrown away.
        """
        self._queue.close()
        with suppress(ShutDown):
            while immediate and (job := self._claim(0)):
                job.done()

    def close(self) -> None:
        """End this object's use of the queue, which stays open for others."""
        self._closed = True

    def join_thread(self) -> None:
        """Do nothing: a message is in the queue as soon as put() has returned."""

    def cancel_join_thread(self) -> None:
        """Do nothing, for the same reason."""

    def _usable(self) -> _native.Queue:
        if self._closed:
            raise ValueError("this Queue object is closed")
        return self._queue

    def _send(self, message: bytes | memoryview, timeout: float | None) -> bool | None:
        if len(message) <= self._short:
            return self._usable().send(message, timeout)
        return self._send_parts([memoryview(message)], timeout)

    def _send_parts(self, parts: list[memoryview], timeout: float | None) -> bool | None:
        size = sum(map(len, parts))
        self._sends_long = size > _LONG
        if self._spill is None and (size > self._in_place or not self._sends_long):
            return self._usable().send(b"".join(parts), timeout)
        place = self._usable().reserve(timeout)
        if place is None:
            return None
        try:
            if self._spill and size > self._in_place:
                self._spill.send(place, parts)
            else:
                for part, end in zip(parts, accumulate(map(len, parts))):
                    view(place)[end - len(part):end] = part
                place.commit(size)
        finally:
            place.abandon()
        return True

    def _receive(self, timeout: float | None) -> bytes | Job | None:
        if self._viewed:
            return self._claim(timeout)
        got = self._usable().receive(timeout)
        if isinstance(got, _native.Loan):
            return self._as_job(got) or self._claim(timeout)
        return got

    def _claim(self, timeout: float | None) -> Job | None:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            left = deadline - time.monotonic()
            step = min(left, 0.05) if self._viewed and self._keeps_viewed_jobs() else left
            loan = self._usable().claim(step)
            if loan is None and step == left:
                return None
            if loan is not None and (job := self._as_job(loan)):
                return job

    def _as_job(self, loan: _native.Loan) -> Job | None:
        if self._spill is None or not self._spill.holds(loan):
            return Job(self, loan, None)
        if self._spill.length(loan) == 0:
            loan.done(True)
            return None
        return Job(self, loan, self._spill)

    def _keeps_viewed_jobs(self) -> bool:
        """Finish those of this thread that can be, and return whether it has others."""
        capacity, *_, shut_down = self._queue.info()
        kept = 0
        for loan in self._viewed.copy():
            if loan.is_own():
                # Nothing can overwrite a message now, and others wait for the end of this claim.
                loan.done(shut_down)
            if not loan.is_open():
                with suppress(ValueError):
                    self._viewed.remove(loan)
            kept += loan.is_own()
        if kept == capacity:
            raise BufferError("views of finished jobs fill the queue; delete them, or make copies")
        return kept > 0

    async def _in_loop(self, attempt: Callable[[], T | None], sending: bool = False) -> T:
        from ._loops import until  # asyncio is slow to import

        event = "room" if sending else "message"
        return await until(attempt, self, event, lambda: self._queue.watch(sending))


def _consume(message: bytes | Job, convert: Callable[[Any], T]) -> T:
    """Return convert(bytes). Only an exception such as KeyboardInterrupt gives the message back."""
    if not isinstance(message, Job):
        return convert(message)
    with message:
        try:
            return message._read(convert)
        except Exception:
            message.done()
            raise
