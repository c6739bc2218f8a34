"""Workers that use every kind of object are killed at random. $XMP_KILLS says how often."""

import os
import queue
import random
import signal
import time
from contextlib import suppress

from support import start, succeeds

import xmp

KILLS = int(os.environ.get("XMP_KILLS", 300))
ACCOUNTS = 8


def padding(number):
    return bytes([number % 256]) * (20_000 if number % 16 == 0 else 20)


class Shared:
    def __init__(self, segment):
        self.jobs = xmp.Queue(16)
        self.table = xmp.Dict()
        self.table.update(dict.fromkeys(range(ACCOUNTS), 100))
        self.pair = segment.data("pair", 16).cast("q")
        self.finished = segment.data("finished", 3 << 20)
        self.changed = xmp.Condition(xmp.Lock(repair=self.repair))
        self.readers = xmp.RWLock(repair=lambda: None)
        self.pool = xmp.Semaphore(2, undo=True)
        self.event = xmp.Event()

    def repair(self):
        self.pair[1] = self.pair[0]

    def is_balanced(self):
        return sum(self.table.values()) == 100 * ACCOUNTS

    def do(self, number):
        with self.table.transaction():
            self.table[random.randrange(ACCOUNTS)] -= 1
            self.table[random.randrange(ACCOUNTS)] += 1
        assert self.is_balanced()
        with self.pool, self.changed:
            assert self.pair[0] == self.pair[1]
            self.pair[0] += 1
            self.changed.notify()
            self.pair[1] += 1
            self.changed.wait(1e-5)
        with self.readers.read() if number % 3 else self.readers.write():
            (self.event.set if number % 2 else self.event.clear)()
        self.finished[number] = 1

    def work(self):
        random.seed()
        try:
            while True:
                with self.jobs.claim() as job:
                    number, text = job.value
                    assert text == padding(number)
                    self.do(number)
                if number % 5 == 1:  # so that senders are killed too
                    with suppress(queue.Full):
                        self.jobs.put_nowait((0, padding(0)))
        except xmp.ShutDown:
            pass


def test_nothing_hangs_and_no_job_is_lost_or_transaction_torn(segment):
    shared = Shared(segment)
    workers = [start(shared.work) for _ in range(4)]
    sent = 1
    for _ in range(KILLS):
        end = time.monotonic() + random.uniform(0, 0.008)
        while time.monotonic() < end:
            try:
                shared.jobs.put((sent, padding(sent)), timeout=0.001)
                sent += 1
            except queue.Full:
                pass
        victim = workers.pop(random.randrange(len(workers)))
        victim.kill()
        victim.join()
        assert victim.exitcode == -signal.SIGKILL
        victim.close()
        workers.append(start(shared.work))
    shared.jobs.shutdown()
    assert succeeds(*workers)
    assert bytes(shared.finished[1:sent]) == b"\1" * (sent - 1) and sent > KILLS
    assert shared.is_balanced() and shared.pool.get_value() == 2
    print(f"{KILLS} kills, {sent} jobs")
