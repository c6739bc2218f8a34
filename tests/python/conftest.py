import faulthandler
import multiprocessing
import os
import uuid

import pytest

import xmp


@pytest.fixture(autouse=True)
def deadline():
    faulthandler.dump_traceback_later(int(os.environ.get("XMP_DEADLINE", 120)), exit=True)
    yield
    faulthandler.cancel_dump_traceback_later()
    for child in multiprocessing.active_children():
        child.kill()
        child.join()


@pytest.fixture(params=["fork", "spawn", "forkserver"])
def context(request):
    return multiprocessing.get_context(request.param)


@pytest.fixture
def segment():
    with xmp.Segment(f"xmp-test-{uuid.uuid4().hex}", size=4 << 20) as opened:
        yield opened
        opened.unlink()


@pytest.fixture(params=["nameless", "named"])
def make(request, segment):
    """Makes an object of a class: make(xmp.Lock)."""

    def named(kind, *arguments, **keywords):
        return getattr(segment, kind.__name__.lower())(uuid.uuid4().hex, *arguments, **keywords)

    return named if request.param == "named" else lambda kind, *a, **k: kind(*a, **k)
