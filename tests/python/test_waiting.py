"""Conditions, events and barriers, and what ends any wait."""

import os
import signal
import threading
import time

import pytest
from support import asleep, die, dies_after, in_thread, start, succeeds, until

import xmp


def wait_and_tell(condition, told, who=0):
    with condition:
        told.put("waiting")
        told.put((who, condition.wait()))


def waiters_at(condition, count, **keywords):
    told = xmp.Queue(64)
    waiters = [start(wait_and_tell, condition, told, who, **keywords) for who in range(count)]
    assert [told.get() for _ in waiters] == ["waiting"] * count
    return waiters, told


def test_notify_wakes_exactly_as_many_as_it_says(context, make):
    condition = make(xmp.Condition)
    with condition:
        condition.notify(5)
    waiters, told = waiters_at(condition, 4, context=context)
    for count in 1, 2:
        with condition:
            condition.notify(count)
        assert all(told.get()[1] for _ in range(count))
        time.sleep(0.15)
        assert told.empty()
    with condition:
        condition.notify_all()
    assert told.get()[1] and succeeds(*waiters)


def test_a_dead_waiter_neither_takes_a_notification_nor_wakes_the_rest(make):
    condition = make(xmp.Condition)
    waiters, told = waiters_at(condition, 3)
    for waiter in waiters[:2]:
        with condition:
            waiter.kill()
            waiter.join()
    time.sleep(0.15)
    assert told.empty()
    with condition:
        condition.notify()
    assert told.get() == (2, True)


def test_a_notifiers_death_wakes_the_waiters(make):
    condition = make(xmp.Condition, repair=lambda: None)
    waiters, told = waiters_at(condition, 3)
    dies_after(condition.acquire)
    assert all(told.get()[1] for _ in waiters)


def test_with_no_repair_a_waiter_is_told_and_holds_nothing():
    lock = xmp.RLock()
    condition = xmp.Condition(lock)
    with pytest.raises(xmp.OwnerDied), condition, condition:
        start(lambda: (condition.acquire(), die()))
        condition.wait()
    assert not lock.locked()


def test_a_condition_needs_its_lock_and_times_out(make):
    condition = make(xmp.Condition)
    for call in condition.wait, condition.notify, condition.notify_all:
        with pytest.raises(RuntimeError):
            call()
    with condition:
        assert condition.wait(0.06) is False
        assert condition.wait_for(list, 0.01) == []
    with pytest.raises(TypeError):
        xmp.Condition(threading.Lock())


def test_more_waiters_than_are_counted_all_wake():
    condition, arrived = xmp.Condition(), []

    def wait():
        with condition:
            arrived.append(1)
            return condition.wait()

    waits = [in_thread(wait) for _ in range(300)]
    until(lambda: len(arrived) == 300)
    with condition:
        condition.notify(300)
    assert all(it.result() for it in waits)


def exit_with_wait(event):
    os._exit(not event.wait())


def test_an_event_wakes_the_living_past_the_dead(context, make):
    event = make(xmp.Event)
    waiters = [start(exit_with_wait, event, context=context) for _ in range(2)]
    asleep(start(event.wait)).kill()
    dies_after(event._lock.acquire)
    assert not event.is_set() and not event.wait(0.01)
    event.set()
    assert succeeds(*waiters) and event.wait(0)
    event.clear()
    assert not event.is_set()


def test_an_event_that_is_cleared_at_once_still_wakes_and_a_handler_may_set_it():
    event = xmp.Event()
    waiter = asleep(start(exit_with_wait, event))
    event.set()
    event.clear()
    assert succeeds(waiter)

    def wait_for_signal():
        signal.signal(signal.SIGTERM, lambda *_: event.set())
        exit_with_wait(event)

    waiter = asleep(start(wait_for_signal))
    waiter.terminate()
    assert succeeds(waiter)


def meet(barrier, told):
    for round_number in range(20):
        told.put((round_number, barrier.wait()))


def test_a_barrier_gives_each_party_an_index_and_survives_normal_exits(context, make):
    barrier, told = make(xmp.Barrier, 3), xmp.Queue(64)
    for _ in range(2):
        assert succeeds(*[start(meet, barrier, told, context=context) for _ in range(3)])
        assert sorted(told.get() for _ in range(60)) == [divmod(n, 3) for n in range(60)]
        assert not barrier.broken and barrier.n_waiting == 0


def test_a_killed_process_breaks_a_barrier_but_a_finished_thread_does_not(make):
    barrier = make(xmp.Barrier, 2)
    member = start(lambda: (in_thread(barrier.wait).result(), signal.pause()))
    in_thread(barrier.wait).result()
    wait = in_thread(barrier.wait)
    until(lambda: barrier.n_waiting == 1)
    member.kill()
    assert isinstance(wait.exception(), threading.BrokenBarrierError) and barrier.broken
    barrier.reset()
    assert {it.result() for it in [in_thread(barrier.wait), in_thread(barrier.wait)]} == {0, 1}


@pytest.mark.parametrize("how", ["abort", "reset", "timeout"])
def test_waiters_hear_of_a_break(how):
    barrier = xmp.Barrier(3)
    wait = in_thread(barrier.wait)
    until(lambda: barrier.n_waiting == 1)
    if how == "timeout":
        with pytest.raises(threading.BrokenBarrierError):
            barrier.wait(0.01)
    else:
        getattr(barrier, how)()
    assert isinstance(wait.exception(), threading.BrokenBarrierError)
    assert barrier.broken == (how != "reset")


def test_an_action_runs_before_anybody_passes_and_its_exception_breaks():
    rounds = []
    barrier = xmp.Barrier(2, lambda: (time.sleep(0.02), rounds.append(1 / (1 - len(rounds)))))
    waits = [in_thread(lambda: (barrier.wait(), len(rounds))[1]) for _ in range(2)]
    assert [it.result() for it in waits] == [1, 1]
    errors = {type(it.exception()) for it in [in_thread(barrier.wait), in_thread(barrier.wait)]}
    assert errors == {ZeroDivisionError, threading.BrokenBarrierError}


def held(lock):
    assert lock.acquire()
    return lock


def waiting_on(condition):
    with condition:
        condition.wait()


def full_queue():
    queue = xmp.Queue(1)
    queue.put(0)
    return queue


def in_transaction():
    table = xmp.Dict()
    transaction = table.transaction()
    transaction.__enter__()
    return table, transaction


WAITS = {
    "lock": (lambda: held(xmp.Lock()), lambda it: it.acquire()),
    "reader": (lambda: held(xmp.RWLock()), lambda it: it.acquire_read()),
    "semaphore": (lambda: xmp.Semaphore(0), lambda it: it.acquire()),
    "condition": (xmp.Condition, waiting_on),
    "event": (xmp.Event, lambda it: it.wait()),
    "barrier": (lambda: xmp.Barrier(2), lambda it: it.wait()),
    "get": (lambda: xmp.Queue(1), lambda it: it.get()),
    "claim": (lambda: xmp.Queue(1), lambda it: it.claim()),
    "put": (full_queue, lambda it: it.put(0)),
    "dict": (in_transaction, lambda it: it[0].get(0)),
}


@pytest.mark.parametrize("which", WAITS)
def test_a_wait_lets_other_threads_run_and_ctrl_c_ends_it(which):
    make, wait = WAITS[which]
    obstacle = make()

    def body():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.12, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            wait(obstacle)

    assert succeeds(start(body))
