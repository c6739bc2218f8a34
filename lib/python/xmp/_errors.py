"""The exceptions that the standard library lacks."""

import queue
import sys

if sys.version_info >= (3, 13):
    _ShutDown = queue.ShutDown
else:
    _ShutDown = Exception


class OwnerDied(RuntimeError):
    """A thread died with the lock held, and the lock has no function to repair its data.

    The caller does not hold the lock, and the next to acquire it is told again.
    """


class NotOwner(RuntimeError, ValueError, AssertionError):
    """The calling thread does not hold what it has tried to release or to use.

    Its bases are what threading and multiprocessing raise for that.
    """


class ShutDown(_ShutDown):
    """The queue has been shut down, and for a receiver, has no more to give."""
