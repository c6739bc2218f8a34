"""Where a nameless queue keeps the messages that do not fit its cells.

Each cell has a region of a sparse memfd, which belongs to whoever has the cell. So no space is
allocated, and no kill can leak any but that region's pages, until the cell next needs them. A
message that fills its cell stands for the one in the region, which begins with its length.
"""

import mmap
import os
from typing import Callable, TypeVar

from . import _native
from ._homes import File

T = TypeVar("T")

_REGION = 1 << 38
_HEADER = 8

# Fresh pages cost several times as much as the copy, so this much is kept for later messages.
_KEPT = 64 << 20


class Spill:
    def __init__(self, file: File, cell_size: int) -> None:
        self._file = file
        self._cell_size = cell_size

    def holds(self, loan: _native.Loan) -> bool:
        return len(loan) == self._cell_size

    def send(self, place: _native.Loan, parts: list[memoryview]) -> None:
        offset = self._start(place)
        try:
            for part in [memoryview(sum(map(len, parts)).to_bytes(_HEADER)), *parts]:
                while part:
                    written = os.pwrite(self._file.descriptor, part, offset)
                    part, offset = part[written:], offset + written
        except BaseException:
            self.discard(place)
            raise
        place.commit(self._cell_size)

    def length(self, claim: _native.Loan) -> int:
        """Return 0 if a receiver has discarded the message, and died before it said so."""
        return int.from_bytes(os.pread(self._file.descriptor, _HEADER, self._start(claim)))

    def read(self, claim: _native.Loan, convert: Callable[[memoryview], T]) -> T:
        if not claim.is_open():
            raise ValueError("the message is no longer lent")
        size, flags = _HEADER + self.length(claim), mmap.MAP_SHARED | mmap.MAP_POPULATE
        with mmap.mmap(self._file.descriptor, size, flags, offset=self._start(claim)) as region:
            with memoryview(region)[_HEADER:] as message:
                return convert(message)

    def finish(self, claim: _native.Loan) -> None:
        if os.fstat(self._file.descriptor).st_blocks * 512 > _KEPT:
            self.discard(claim)

    def discard(self, loan: _native.Loan) -> None:
        _native.Queue.discard(self._file.descriptor, self._start(loan), _REGION)

    def _start(self, loan: _native.Loan) -> int:
        return loan.offset() // self._cell_size * _REGION
