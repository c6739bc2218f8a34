"""Segments, lifetimes, misuse, and the package as a whole."""

import gc
import inspect
import os
import pathlib
import pickle
import re
import subprocess
import sys

import numpy
import pytest
from support import FORK, run_program, start, succeeds

import xmp

SOURCE = pathlib.Path(__file__).parents[2]


def descriptors():
    gc.collect()
    return len(os.listdir("/proc/self/fd"))


def take_all(locks):
    assert [lock.acquire(False) for lock in locks] == [False] + [True] * (len(locks) - 1)


@pytest.mark.parametrize("count", [5_000, 50_000])
def test_many_nameless_locks_take_few_descriptors_and_leave_no_file(context, count):
    before = descriptors()
    locks = [xmp.Lock() for _ in range(count)]
    assert descriptors() - before <= 2 + count // 2000
    with open("/proc/self/maps") as maps:
        assert not [line for line in maps if "/dev/shm" in line and "xmp-test" not in line]
    with locks[0]:
        assert succeeds(start(take_all, locks[:5000], context=context))
    del locks
    assert descriptors() - before <= 4  # the latest memfd's, and those of the start method


def test_objects_that_come_and_go_leak_nothing():
    before = descriptors()
    for _ in range(300):
        xmp.Queue(64).put(xmp.Dict().get(0))
        xmp.Barrier(1).wait()
    assert descriptors() - before <= 4


def test_parent_and_child_make_different_objects_after_a_fork():
    xmp.Lock()
    made = xmp.Event()
    start(lambda: (xmp.Lock().acquire(), made.set(), xmp.Event().wait()))
    made.wait()
    assert xmp.Lock().acquire(False)


def put_into(queue):
    queue.put("hello")


def test_an_object_reaches_a_pool_that_is_running_already():
    with FORK.Pool(1) as pool:
        queue = xmp.Queue(1)
        pool.apply(put_into, (queue,))
    assert queue.get() == "hello"


def test_a_view_outlives_its_segment_and_a_temporary_one_then_goes(segment):
    name = segment.name + "-temporary"
    with xmp.Segment(name, temporary=True) as own:
        array = numpy.frombuffer(own.data("array", 80), "int64")
    with pytest.raises(ValueError, match="closed"):
        own.lock("lock")
    assert succeeds(start(lambda: xmp.Segment(name).data("array", 80).cast("q").__setitem__(9, 7)))
    assert array[9] == 7
    array = None
    with pytest.raises(FileNotFoundError):
        xmp.Segment(name, create=False)


def test_an_unlinked_segment_is_not_mistaken_for_a_new_one(segment):
    own = xmp.Segment(segment.name + "-unlinked")
    sent = pickle.dumps(own.lock("lock"))
    own.unlink()
    for attempt in lambda: pickle.dumps(own), lambda: pickle.loads(sent):
        with pytest.raises(FileNotFoundError):
            attempt()


def test_bad_input_gets_a_clear_error(segment):
    segment.lock("lock")
    for error, words, attempt in [
        (ValueError, "a/b", lambda: xmp.Segment("a/b")),
        (TypeError, "str", lambda: xmp.Segment(3)),
        (ValueError, "null", lambda: segment.lock("a\0b")),
        (FileExistsError, "is a mutex", lambda: segment.semaphore("lock")),
        (OSError, "is full", lambda: segment.data("large", 1 << 30)),
        (ValueError, "negative", lambda: xmp.Semaphore(-1)),
        (ValueError, "over the limit", lambda: xmp.Semaphore(1 << 40)),
        (ValueError, "at least 1", lambda: xmp.Barrier(0)),
        (ValueError, "at least", lambda: xmp.Dict(size=1)),
        (TypeError, "size in bytes", lambda: xmp.Dict({})),
        (ValueError, "at least 1", lambda: xmp.Queue(1, 0)),
        (TypeError, "function", lambda: xmp.Lock(repair=3)),
    ]:
        with pytest.raises(error, match=words):
            attempt()


def test_no_call_with_any_arguments_crashes_the_interpreter():
    run = run_program(
        """
        import itertools, signal, warnings, xmp
        from xmp import _native as native

        class Late(Exception):
            pass

        def late(*_):
            raise Late

        warnings.simplefilter("ignore")
        signal.signal(signal.SIGALRM, late)
        jobs, table = xmp.Queue(8), xmp.Dict()
        jobs.put(0)
        home = xmp.Lock()._home
        odd = [None, 0, -1, 1 << 70, "text", b"bytes", home, xmp.RLock()]
        things = [jobs._queue, jobs.claim()._loan, jobs._queue.reserve(0), jobs._queue.watch(True),
                  table._map, table.transaction(), xmp.Lock(), xmp.RWLock(), xmp.Semaphore(9999),
                  xmp.Lock()._cond(), xmp.Barrier(1)._gates[0]]
        kinds = [it for it in vars(native).values() if isinstance(it, type)]
        calls = [kind for kind in kinds if kind is not native.Segment]
        calls += [lambda *_, kind=kind: object.__new__(kind) for kind in kinds]
        calls += [getattr(thing, name) for thing in things
                  for kind in kinds if isinstance(thing, kind)
                  for name in vars(kind) if callable(getattr(thing, name)) and name != "discard"]
        count = 0
        for call, length in itertools.product(calls, range(4)):
            for arguments in itertools.product(odd, repeat=length):
                try:
                    try:
                        signal.setitimer(signal.ITIMER_REAL, 0.002)
                        count += 1
                        call(*arguments)
                    finally:
                        signal.setitimer(signal.ITIMER_REAL, 0)
                except Exception:
                    pass
        print(count > 10000)
        """
    )
    assert (run.returncode, run.stdout) == (0, "True\n"), run.stderr


def test_the_interpreter_exits_cleanly_under_busy_and_waiting_daemon_threads(segment):
    run = run_program(
        """
        import sys, threading, time, xmp

        own = xmp.Segment(sys.argv[1])
        jobs, lock, table = own.queue("jobs"), own.lock("lock"), xmp.Dict()

        def busy():
            while True:
                with lock, table.transaction():
                    jobs.put(table.setdefault(0, 0))
                    jobs.claim().done()

        for target in busy, busy, xmp.Event().wait, xmp.Queue(1).get, xmp.Barrier(2).wait:
            threading.Thread(target=target, daemon=True).start()
        time.sleep(0.05)
        """,
        segment.name,
    )
    assert (run.returncode, run.stderr) == (0, "")


def test_it_works_under_a_simulated_cache(segment):
    run = run_program(
        """
        import multiprocessing, sys, xmp

        own = xmp.Segment(sys.argv[1], temporary=True)
        done, table, data = own.event("done"), own.dict("table"), own.data("data", 1)

        def change():
            table["key"] = data[0] = 7
            done.set()

        multiprocessing.get_context("fork").Process(target=change).start()
        done.wait()
        print(table["key"], data[0])
        own.unlink()
        """,
        segment.name + "-cached",
        env={**os.environ, "XMP_CACHE": "writeback"},
    )
    assert run.stdout == "7 7\n", run.stderr


def test_the_extension_needs_no_libxmp_and_no_static_tls_and_exports_one_name():
    def said(*command):
        return subprocess.check_output([*command, xmp._native.__file__], text=True)

    assert not re.search("libxmp|STATIC_TLS", said("readelf", "-d"))
    assert said("nm", "-Dj", "--defined-only").split() == ["PyInit__native"]


def test_every_public_name_has_a_docstring_and_the_types_are_installed():
    for name in xmp.__all__:
        kind = getattr(xmp, name)
        assert kind.__doc__, name
        if not issubclass(kind, Exception):
            for member in (it for it in dir(kind) if not it.startswith("_")):
                assert inspect.getdoc(getattr(kind, member)), (name, member)
    assert {"py.typed", "_native.pyi"} <= set(os.listdir(xmp.__path__[0]))


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_the_example_finishes_every_job_but_the_bad_one(method, tmp_path):
    source = (SOURCE / "demos/examples/worker_pool.py").read_text()
    assert source in (SOURCE / "docs/python.md").read_text()
    program = tmp_path / "example.py"
    choice = f"    multiprocessing.set_start_method({method!r})\n"
    program.write_text(source.replace("    main()", choice + "    main()"))
    printed = subprocess.check_output([sys.executable, program], text=True)
    assert printed == "[0, 1, 4, 9, 16, 25, 36, None, 64, 81]\n"


def test_the_manuals_other_programs_print_what_it_says(segment):
    page = (SOURCE / "README.md").read_text() + (SOURCE / "docs/python.md").read_text()
    programs = re.findall(r"```python\n((?:(?!```).)*)```\n\n```text\n(.*?)```", page, re.DOTALL)
    assert len(programs) >= 4
    for source, printed in programs:
        run = run_program(source.replace('"example', f'"{segment.name}-example'))
        assert (run.stdout, run.stderr) == (printed, "")
