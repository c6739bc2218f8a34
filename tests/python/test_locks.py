import asyncio
import gc
import os
import time

import pytest
from support import asleep, dies_after, in_thread, start, succeeds

import xmp


def count(lock, segment):
    total = segment.data("total", 8).cast("q")
    for _ in range(300):
        with lock:
            seen = total[0]
            os.sched_yield()
            total[0] = seen + 1


@pytest.mark.parametrize("kind", [xmp.Lock, xmp.RLock, xmp.RWLock, xmp.Semaphore])
def test_processes_count_exactly(context, make, segment, kind):
    lock = make(kind)
    assert succeeds(*[start(count, lock, segment, context=context) for _ in range(3)])
    assert segment.data("total", 8).cast("q")[0] == 900


@pytest.mark.parametrize("kind", [xmp.Lock, xmp.RLock, xmp.RWLock])
def test_a_death_is_told_until_it_is_repaired(make, kind):
    lock = make(kind)
    pid = dies_after(lock.acquire)
    for _ in range(2):
        with pytest.raises(xmp.OwnerDied, match=str(pid)):
            lock.acquire()
    lock.repair = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        lock.acquire()
    repairs = []
    lock.repair = lambda: repairs.append(in_thread(lock.acquire, False).result())
    for _ in range(2):
        with lock:
            assert repairs == [False]


def test_readers_share_and_one_of_them_repairs(make):
    repairs = []
    lock = make(xmp.RWLock, repair=lambda: repairs.append(1))
    dies_after(lock.acquire_read)
    with lock.write(timeout=10):
        assert not repairs
    dies_after(lock.acquire)
    with lock.read():
        assert repairs == [1]
        assert in_thread(lock.acquire_read, False).result()
        with pytest.raises(TimeoutError):
            in_thread(lock.write(timeout=0.01).__enter__).result()


def test_a_pool_gets_a_dead_holders_permit_back_and_a_plain_semaphore_does_not(make):
    pool, plain = make(xmp.Semaphore, 2, undo=True), make(xmp.Semaphore, 2)
    dies_after(lambda: (pool.acquire(), plain.acquire()))
    assert (pool.get_value(), plain.get_value()) == (2, 1)
    with pytest.raises(xmp.NotOwner):
        pool.release()
    plain.release(n=3)
    assert plain.get_value() == 4


@pytest.mark.parametrize("kind", [xmp.Lock, xmp.RLock, xmp.RWLock, xmp.Semaphore])
def test_timeouts_are_in_seconds(kind):
    lock = kind()
    assert lock.acquire(block=False)
    for keywords in {"block": False}, {"blocking": False}, {"timeout": 0}, {"timeout": -1}:
        assert not in_thread(lambda: lock.acquire(**keywords)).result()
    began = time.monotonic()
    assert succeeds(start(lambda: os._exit(lock.acquire(timeout=0.12))))
    assert time.monotonic() - began >= 0.12
    with pytest.raises(ValueError):
        lock.acquire(timeout=float("nan"))
    with pytest.raises(TypeError):
        lock.acquire(timeout="1")
    lock.release()
    assert lock.acquire(timeout=1e300)


def test_only_an_rlock_can_be_taken_again():
    lock, again = xmp.Lock(), xmp.RLock()
    with lock, again, again:
        assert lock.locked() and not lock.acquire(False) and not lock.acquire(timeout=0.01)
        with pytest.raises(RuntimeError, match="already"):
            lock.acquire()
    assert not lock.locked() and not again.locked()


def test_the_wrong_thread_cannot_release():
    lock = xmp.Lock()

    async def misuse():
        await asyncio.to_thread(lock.acquire)
        with pytest.raises(RuntimeError, match="to_thread"):
            lock.release()
        assert lock.locked()

    asyncio.run(misuse())


def test_a_forked_child_leaves_the_block_and_the_lock_stays_the_parents():
    lock = xmp.Lock()
    child = -1
    try:
        with lock:
            child = os.fork()
            if child != 0:
                assert os.waitpid(child, 0)[1] == 0 and lock.locked()
        if child == 0:
            os._exit(lock.acquire(False))
    finally:
        if child == 0:
            os._exit(2)


def test_a_held_lock_outlives_its_objects(segment):
    name = segment.name + "-own"
    xmp.Segment(name).lock("lock").acquire()
    gc.collect()
    again = xmp.Segment(name)
    again.unlink()
    lock = again.lock("lock")
    assert succeeds(start(lambda: os._exit(lock.acquire(False))))
    lock.release()


def test_a_main_thread_keeps_its_turn_through_its_steps(segment):
    lock, order = xmp.Lock(), xmp.Queue()

    def sign(who):
        with lock:
            order.put(who)

    with lock:
        waiters = []
        for who in range(4):
            waiters.append(asleep(start(sign, who)))
            time.sleep(0.035)
    assert succeeds(*waiters)
    assert [order.get() for _ in waiters] == [0, 1, 2, 3]
