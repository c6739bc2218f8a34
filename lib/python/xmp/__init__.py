"""Locks, queues and a shared dict for processes, which a killed worker cannot hang.

Make an object as you would one of multiprocessing's, and give it to a Process. Or find it by name
in a Segment, where unrelated programs, in Python, C or C++, find the same one.
"""

from . import _native
from ._barrier import Barrier
from ._conditions import Condition, Event
from ._dict import Dict
from ._errors import NotOwner, OwnerDied, ShutDown
from ._locks import Lock, RLock, RWLock, Semaphore
from ._queue import Job, Queue
from ._segment import Segment

__all__ = [
    "Barrier",
    "Condition",
    "Dict",
    "Event",
    "Job",
    "Lock",
    "NotOwner",
    "OwnerDied",
    "Queue",
    "RLock",
    "RWLock",
    "Segment",
    "Semaphore",
    "ShutDown",
]
__version__ = ".".join(str(_native.VERSION // unit % 100) for unit in (10000, 100, 1))

for _name in __all__:
    globals()[_name].__module__ = __name__
