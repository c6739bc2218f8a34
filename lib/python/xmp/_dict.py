"""A dict in shared memory."""

import marshal
import numbers
import pickle
import sys
from contextlib import AbstractContextManager
from typing import Any, Callable, ItemsView, Iterator, MutableMapping, ValuesView

from . import _native
from ._homes import Home, Recipe, nameless

_NOT_TEXT = b"\xff"  # no UTF-8 begins with it
_MISSING: Any = object()


def _plain(key: object) -> Any:
    """Return one value of a built-in type for all keys that are equal."""
    if isinstance(key, str):
        return str.__str__(key)
    if isinstance(key, (int, numbers.Integral)) or isinstance(key, float) and key.is_integer():
        return int(key)
    if isinstance(key, tuple):
        return tuple(map(_plain, key))
    if isinstance(key, bytes):
        return bytes(key)
    if isinstance(key, float):
        return float(key)
    if key is not None:
        raise TypeError(
            "a key must be a str, bytes, an int, a float, None or a tuple of those, "
            f"not {type(key).__name__}"
        )
    return None


def _encode_key(key: object) -> bytes:
    if isinstance(key, str):
        return str.encode(key, "utf-8", "surrogatepass")
    # Unlike a pickle, this version of the format depends on nothing but the value.
    return _NOT_TEXT + marshal.dumps(_plain(key), 2)


def _decode_key(key: bytes) -> Any:
    return marshal.loads(key[1:]) if key[:1] == _NOT_TEXT else key.decode("utf-8", "surrogatepass")


def _encode_value(value: object) -> bytes:
    return pickle.dumps(value, 5)


def _raw(data: Any) -> bytes:
    return data if type(data) is bytes else bytes(memoryview(data))


class Dict(MutableMapping[Any, Any]):
    """A mapping whose every change is all or nothing, even if its process is killed.

    It takes `size` bytes, and raises OSError with ENOSPC when they are full. Values are pickled, so
    changing one in place changes only a copy. With `raw`, keys and values are bytes, as C has them.
    """

    _recipe: tuple[Home, str, int, bool]
    _map: _native.Map
    _key: Callable[[Any], bytes]
    _value: Callable[[Any], bytes]
    _from_key: Callable[[bytes], Any]
    _from_value: Callable[[bytes], Any]

    def __new__(cls, size: int = 1 << 20, *, raw: bool = False) -> "Dict":
        if not isinstance(size, int):
            raise TypeError(f"a Dict is made from a size in bytes, not from {type(size).__name__}")
        return nameless(cls._open, size, raw, size=size)

    @classmethod
    def _open(cls, home: Home, name: str, size: int, raw: bool) -> "Dict":
        self = object.__new__(cls)
        self._recipe = home, name, size, raw
        self._map = _native.Map(home, name, size)
        self._key, self._from_key = _encode_key, _decode_key
        self._value, self._from_value = _encode_value, pickle.loads
        if raw:
            self._key = self._from_key = self._value = self._from_value = _raw
        return self

    def __reduce__(self) -> Recipe:
        return self._open, self._recipe

    def transaction(self, timeout: float | None = None) -> AbstractContextManager[None]:
        """Make the changes of a `with` block all or nothing, and keep other threads out meanwhile.

        An exception or a kill undoes them. One inside another is a part of it, and if it fails, so
        does the whole. Raise TimeoutError if another thread's lasts too long.
        """
        return self._map.transaction(timeout, True)

    def _atomically(self) -> _native.Transaction:
        return self._map.transaction(None, False)

    def __getitem__(self, key: Any) -> Any:
        value = self._map.get(self._key(key))
        if value is None:
            raise KeyError(key)
        return self._from_value(value)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._map.put(self._key(key), self._value(value))

    def __delitem__(self, key: Any) -> None:
        if not self._map.erase(self._key(key)):
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return self._map.get(self._key(key)) is not None

    def __len__(self) -> int:
        return self._map.size()

    def __iter__(self) -> Iterator[Any]:
        return map(self._from_key, self._map.entries(sys.maxsize, False))

    def __repr__(self) -> str:
        return f"<xmp.Dict of {len(self)} entries>"

    def copy(self) -> dict[Any, Any]:
        """Return an ordinary dict of what it holds at one moment."""
        flat = self._map.entries(sys.maxsize, True)
        return dict(zip(map(self._from_key, flat[::2]), map(self._from_value, flat[1::2])))

    def items(self) -> ItemsView[Any, Any]:
        """Return the items of a copy."""
        return self.copy().items()

    def values(self) -> ValuesView[Any]:
        """Return the values of a copy."""
        return self.copy().values()

    def clear(self) -> None:
        """Remove every entry."""
        self._map.clear()

    def pop(self, key: Any, default: Any = _MISSING) -> Any:
        """Remove the key and return its value, as one step."""
        with self._atomically():
            return super().pop(key) if default is _MISSING else super().pop(key, default)

    def popitem(self) -> tuple[Any, Any]:
        """Remove any entry and return it, as one step."""
        with self._atomically():
            for key in map(self._from_key, self._map.entries(1, False)):
                return key, self.pop(key)
        raise KeyError("popitem(): the Dict is empty")

    def setdefault(self, key: Any, default: Any = None) -> Any:
        """Return the key's value, after setting it if it has none, as one step."""
        with self._atomically():
            return super().setdefault(key, default)

    def update(self, other: Any = (), /, **more: Any) -> None:
        """Set all those entries, as one step."""
        entries = [(self._key(k), self._value(v)) for k, v in dict(other, **more).items()]
        with self._atomically():
            for key, value in entries:
                self._map.put(key, value)
