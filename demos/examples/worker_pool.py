"""A pool that finishes every job although workers are killed, and gives up after three attempts."""

import multiprocessing
import os
import queue
import signal

import xmp


def square(number: int) -> int:
    if number == 7:
        os.kill(os.getpid(), signal.SIGKILL)
    return number * number


def work(jobs: xmp.Queue, results: xmp.Queue) -> None:
    try:
        while True:
            with jobs.claim() as job:  # after a kill or an exception, another worker gets it
                results.put((job.value, square(job.value) if job.attempts <= 3 else None))
    except xmp.ShutDown:
        pass


def main() -> None:
    jobs, results = xmp.Queue(), xmp.Queue()
    for number in range(10):
        jobs.put(number)
    jobs.shutdown()  # the workers end once every job is done

    def start() -> multiprocessing.Process:
        worker = multiprocessing.Process(target=work, args=(jobs, results))
        worker.start()
        return worker

    workers = [start() for _ in range(3)]
    squares: dict[int, int | None] = {}
    while workers or not results.empty():
        try:
            # A worker that dies just after its put has the job done again, so keep the first.
            squares.setdefault(*results.get(timeout=0.05))
        except queue.Empty:
            pass
        workers = [it if it.exitcode in (None, 0) else start() for it in workers]
        workers = [it for it in workers if it.exitcode != 0]
    print([squares[number] for number in range(10)])


if __name__ == "__main__":
    main()
