import asyncio
import os
import pickle
import queue
import threading

import numpy
import pytest
from support import asleep, dies_after, in_thread, start, succeeds

import xmp


def echo(questions, answers):
    with pytest.raises(xmp.ShutDown):
        while True:
            answers.put(questions.get())


def test_objects_arrive_whole_and_in_order(context, make):
    questions, answers = make(xmp.Queue, 4, 20000), make(xmp.Queue, 4, 20000)
    worker = start(echo, questions, answers, context=context)
    for thing in [None, b"", {"a": [1.5]}, "x" * 5000, *range(100)]:
        questions.put(thing)
        assert answers.get() == thing
    questions.shutdown()
    assert succeeds(worker)


def spilled_bytes(jobs):
    return os.fstat(jobs._recipe[4].descriptor).st_blocks * 512


def test_a_nameless_queue_carries_any_size_and_gives_the_memory_back(context):
    questions, answers = xmp.Queue(2, 100), xmp.Queue()
    start(echo, questions, answers, context=context)
    for size in [*range(70, 130), 1 << 20, 1 << 20, 50, 80 << 20]:
        thing = os.urandom(size)
        questions.put(thing)
        assert answers.get() == thing
        answers.put_bytes(thing)
        assert answers.get_bytes() == thing
    assert spilled_bytes(answers) <= 64 << 20


def test_arrays_of_any_layout_pass_through_large_cells(make):
    jobs = make(xmp.Queue, 1, 1 << 20)
    square = numpy.arange(90_000).reshape(300, 300)
    for thing in square, square.T, square[::2], [square[:100], square[:100] + 1], square[0]:
        jobs.put(thing)
        assert numpy.array_equal(jobs.get(), thing)


def test_a_queue_with_no_maxsize_takes_a_long_backlog():
    jobs = xmp.Queue()
    for number in range(30_000):
        jobs.put_nowait(number)
    assert [jobs.get_nowait() for _ in range(jobs.qsize())] == list(range(30_000))


def test_a_named_queue_refuses_a_larger_message_and_is_found_by_name(segment):
    jobs = segment.queue("jobs", maxsize=2, message_size=8)
    with pytest.raises(ValueError, match="at most 8"):
        jobs.put("too long")
    jobs.put_bytes(numpy.arange(4, dtype="uint8").reshape(2, 2))
    jobs.put_bytes(b"12345678")
    found = segment.queue("jobs")
    assert (found.maxsize, found.message_size) == (2, 8)
    assert [found.get_bytes(), found.get_bytes()] == [b"\0\1\2\3", b"12345678"]
    with pytest.raises(FileExistsError, match="capacity 2"):
        segment.queue("jobs", 3)


def test_full_empty_closed_and_shut_down(make):
    jobs = make(xmp.Queue, 1)
    for wait in {"block": False}, {"timeout": 0.06}:
        for receive in jobs.get, jobs.get_bytes, jobs.claim:
            with pytest.raises(queue.Empty):
                receive(**wait)
        jobs.put(0)
        assert jobs.full() and not jobs.empty()
        with pytest.raises(queue.Full):
            jobs.put(1, **wait)
        assert jobs.get() == 0
    jobs.put(0)
    sender = in_thread(jobs.put, 1)
    jobs.shutdown(immediate=True)
    assert isinstance(sender.exception(), xmp.ShutDown)
    with pytest.raises(xmp.ShutDown):
        jobs.get()
    jobs.close()
    with pytest.raises(ValueError):
        jobs.get()


class Unloadable:
    def __init__(self, size):
        self.size = size

    def __reduce__(self):
        return int, ("x" * self.size,)


@pytest.mark.parametrize("size", [1, 10_000])
def test_a_bad_object_loses_nothing_else(size):
    jobs = xmp.Queue(3)
    with pytest.raises(TypeError):
        jobs.put(threading.Lock())
    for thing in Unloadable(size), Unloadable(size), "good":
        jobs.put(thing)
    with pytest.raises(ValueError):
        jobs.get()
    with pytest.raises(ValueError), jobs.claim() as job:
        job.value
    with jobs.claim() as job:
        assert job.attempts == 2
    assert jobs.get() == "good"


@pytest.mark.parametrize("size", [5, 50_000])
def test_a_job_comes_back_after_a_kill_an_exception_or_neglect(size):
    jobs, thing = xmp.Queue(2), "x" * size
    jobs.put(thing)
    dies_after(jobs.claim)
    with pytest.raises(KeyError), jobs.claim():
        raise KeyError
    jobs.claim()
    with jobs.claim(timeout=10) as job:
        assert (job.value, job.attempts) == (thing, 4)
        assert isinstance(in_thread(job.done).exception(), xmp.NotOwner)
        assert succeeds(start(job.done))
        assert job.data == pickle.dumps(thing, 5)
        job.abandon()
    assert jobs.get_nowait() == thing and jobs.empty()


def test_a_large_message_that_its_dead_receiver_had_finished_is_skipped():
    jobs = xmp.Queue(2)
    jobs.put("long" * 10_000)
    jobs.put("next")

    def finish_half_way():
        job = jobs.claim()
        jobs._spill.discard(job._loan)
        return job

    dies_after(finish_half_way)
    assert jobs.get_nowait() == "next"


def test_killed_waiters_and_reservers_hold_up_nobody(make):
    jobs = make(xmp.Queue, 1)
    asleep(start(jobs.get)).kill()
    dies_after(lambda: (place := jobs.reserve(4), place.__enter__()))
    with pytest.raises(KeyError), jobs.reserve(4):
        raise KeyError
    jobs.put("only")
    assert jobs.get() == "only" and jobs.empty()


def test_numpy_writes_and_reads_a_frame_in_place_and_keeps_its_claim(make):
    frames = make(xmp.Queue, 1, 40_000)

    def send(value):
        with frames.reserve(40_000, timeout=0) as place:
            numpy.frombuffer(place, "float32")[:] = value

    send(1)
    with frames.claim() as job:
        frame = numpy.frombuffer(job.data, "float32")
    assert not frame.flags.writeable and not frame.flags.owndata
    with pytest.raises(ValueError):
        job.data
    with pytest.raises(queue.Full):
        send(2)
    with pytest.raises(BufferError, match="delete them"):
        frames.get()
    assert frame.sum() == 10_000
    del frame
    send(2)
    assert frames.get_bytes()[:4] == numpy.float32(2).tobytes()


def test_workers_that_each_keep_a_view_of_their_last_frame_still_end():
    frames, arrived = xmp.Queue(4), xmp.Barrier(3)

    def work():
        with frames.claim() as job:
            kept = job.data
        arrived.wait()
        with pytest.raises(xmp.ShutDown):
            frames.claim()
        assert kept == b"frame"

    workers = [start(work) for _ in range(2)]
    for _ in workers:
        frames.put_bytes(b"frame")
    arrived.wait()
    frames.shutdown()
    assert succeeds(*workers)


def test_asyncio_passes_everything_through_cancellations(make):
    jobs = make(xmp.Queue, 2)
    sender = start(lambda: ([jobs.put(number) for number in range(2000)], jobs.shutdown()))

    async def receive(seen):
        for patience in range(10**9):
            getting = asyncio.ensure_future(jobs.get_async())
            for _ in range(patience % 4):
                await asyncio.sleep(0)
            getting.cancel()
            try:
                seen.append(await getting)
            except asyncio.CancelledError:
                pass
            except xmp.ShutDown:
                return

    async def main():
        seen = []
        await asyncio.gather(*[receive(seen) for _ in range(5)])
        return seen

    assert sorted(asyncio.run(main())) == list(range(2000))
    assert succeeds(sender)


def test_asyncio_waits_for_room_a_permit_and_a_dead_workers_job():
    jobs, permits = xmp.Queue(1), xmp.Semaphore(0)

    async def main():
        await jobs.put_async("first")
        worker = start(lambda: (job := jobs.claim(), permits.release(), os.read(os.pipe()[0], 1)))  # noqa
        assert await permits.acquire_async()
        putting = asyncio.ensure_future(jobs.put_async("second"))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(jobs.get_async(), 0.06)
        worker.kill()
        with await jobs.claim_async() as job:
            assert (job.value, job.attempts, putting.done()) == ("first", 2, False)
        assert await jobs.get_async() == "second"

    for _ in range(2):
        asyncio.run(main())
