import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import Future

FORK = multiprocessing.get_context("fork")


def start(target, *arguments, context=FORK):
    process = context.Process(target=target, args=arguments, daemon=True)
    process.start()
    return process


def succeeds(*processes):
    for process in processes:
        process.join()
    return all(process.exitcode == 0 for process in processes)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def dies_after(call, *arguments):
    def body():
        kept = call(*arguments)  # noqa: F841
        die()

    process = start(body)
    process.join()
    assert process.exitcode == -signal.SIGKILL
    return process.pid


def in_thread(call, *arguments):
    future = Future()

    def body():
        try:
            future.set_result(call(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=body, daemon=True).start()
    return future


def until(condition):
    while not condition():
        time.sleep(0.001)


def asleep(process):
    """Returns the process once it waits in the library."""

    def waits():
        with open(f"/proc/{process.pid}/wchan") as place:
            return "futex" in place.read()

    until(waits)
    return process


def run_program(source, *arguments, **keywords):
    command = [sys.executable, "-X", "dev", "-c", textwrap.dedent(source), *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=100, **keywords)
