"""Python and C++ use the same objects."""

import os
import signal
import subprocess

import pytest

import xmp


@pytest.fixture
def peer(segment):
    started = []

    def start(role):
        started.append(subprocess.Popen([os.environ["XMP_PEER"], segment.name, role]))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_they_share_a_lock_a_queue_and_a_map_through_a_kill(segment, peer):
    lock, total = segment.lock("lock"), segment.data("total", 8).cast("q")
    questions, answers = segment.queue("questions"), segment.queue("answers")
    table = segment.dict("table", raw=True)
    table[b"first"] = b"ab"
    questions.put_bytes(b"first")
    assert peer("die").wait() == -signal.SIGKILL
    with pytest.raises(xmp.OwnerDied):
        lock.acquire()
    with segment.lock("lock", repair=lambda: None):
        worker = peer("work")
    assert answers.get_bytes() == b"first" and table[b"first twice"] == b"abab"
    for _ in range(500):
        questions.put_bytes(b"first")
        with lock:
            total[0] += 1
        answers.get_bytes()
    questions.shutdown()
    assert worker.wait() == 0 and total[0] == 1001


def test_they_meet_at_a_barrier_and_on_a_condition(segment, peer):
    total = segment.data("total", 8).cast("q")
    changed = segment.condition("changed", segment.lock("lock"))
    other = peer("meet")
    with changed:
        segment.barrier("barrier", 2).wait()
        assert changed.wait_for(lambda: total[0]) == 1
    assert other.wait() == 0
