"""The Python package beside multiprocessing, in one run. docs/performance.md gives the method."""

import multiprocessing
import statistics
import time
from functools import partial
from typing import Any, Callable

import xmp

RUNS = 5
context = multiprocessing.get_context("fork")


def together(*bodies: Callable[[], object]) -> float:
    """Return the seconds from their common start until the last has finished."""
    start, end = context.Barrier(len(bodies) + 1), context.Barrier(len(bodies) + 1)
    spans = context.Array("d", 2 * len(bodies), lock=False)

    def timed(index: int) -> None:
        start.wait()
        spans[2 * index] = time.monotonic()
        bodies[index]()
        spans[2 * index + 1] = time.monotonic()
        end.wait()

    workers = [context.Process(target=timed, args=(index,)) for index in range(len(bodies))]
    for worker in workers:
        worker.start()
    start.wait()
    end.wait(120)
    for worker in workers:
        worker.join()
    return float(max(spans[1::2]) - min(spans[::2]))


def locking(processes: int, count: int) -> Callable[[Any], float]:
    def measure(lock: Any) -> float:
        def body() -> None:
            for _ in range(count):
                with lock:
                    pass

        return together(*[body] * processes) / (processes * count)

    return measure


def streaming(size: int, count: int) -> Callable[[Any], float]:
    def measure(queue: Any) -> float:
        message = b"x" * size

        def send() -> None:
            for _ in range(count):
                queue.put(message)

        def receive() -> None:
            for _ in range(count):
                assert len(queue.get()) == size

        return together(send, receive) / count

    return measure


def setting(table: Any) -> float:
    def body() -> None:
        for number in range(10_000):
            table[f"key {number % 1000}"] = number

    return together(body) / 10_000


def getting(table: Any) -> float:
    table.update({f"key {number}": number for number in range(1000)})
    return together(lambda: [table[f"key {n % 1000}"] for n in range(10_000)]) / 10_000


def main() -> None:
    manager = context.Manager()
    queues = partial(xmp.Queue, 64), partial(context.Queue, 64)
    cases: list[tuple[str, Callable[[Any], float], tuple[Callable[[], Any], ...], int]] = [
        ("`with lock:`, alone", locking(1, 500_000), (xmp.Lock, context.Lock), 2),
        ("`with lock:`, 4 processes", locking(4, 200_000), (xmp.Lock, context.Lock), 2),
        ("Streaming 64-byte objects", streaming(64, 50_000), queues, 5),
        ("Streaming 1 MiB objects", streaming(1 << 20, 500), queues, 2),
        ("Dict, set", setting, (xmp.Dict, manager.dict), 10),
        ("Dict, get", getting, (xmp.Dict, manager.dict), 10),
    ]
    print(f"Median of {RUNS} runs.\n\n| Case | xmp | multiprocessing | Ratio |\n|---|---|---|---|")
    for title, measure, makers, needed in cases:
        runs = [[measure(make()) * 1e9 for make in makers] for _ in range(RUNS)]
        ours, theirs = (statistics.median(run[who] for run in runs) for who in (0, 1))
        verdict = "met" if theirs / ours >= needed else "**missed**"
        ratio = f"{theirs / ours:.1f}×, needs {needed}: {verdict}"
        print(f"| {title} | {ours:,.0f} ns | {theirs:,.0f} ns | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
