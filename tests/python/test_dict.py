import collections.abc
import enum
import errno
import threading

import numpy
import pytest
from support import die, dies_after, in_thread, start, succeeds

import xmp


def transfer(table):
    for _ in range(200):
        with table.transaction():
            table["a"] -= 1
            table["b"] += 1


def test_transactions_of_processes_add_up(context, make):
    table = make(xmp.Dict)
    table.update({"a": 600}, b=0)
    assert succeeds(*[start(transfer, table, context=context) for _ in range(3)])
    assert table == {"a": 0, "b": 600}


def test_it_is_a_mapping(make):
    table = make(xmp.Dict)
    assert isinstance(table, collections.abc.MutableMapping)
    model = {"é\ud800": 1, b"bytes": [2], 3: None, 4.5: b"", None: 0, (1, ("a", b"b")): {}, "": ""}
    table.update(model)
    assert dict(table) == dict(table.items()) == model and len(table) == len(model)
    assert table.pop(3) is None and table.pop(3, "gone") == "gone" and 3 not in table
    assert table.setdefault("", "other") == "" and table.setdefault(3, 4) == 4
    for key in table:
        del table[key]
    for absent in lambda: table[0], lambda: table.pop(0), lambda: table.__delitem__(0):
        with pytest.raises(KeyError, match="0"):
            absent()
    table["last"] = 1
    assert table.popitem() == ("last", 1)
    with pytest.raises(KeyError):
        table.popitem()


def test_equal_keys_are_one_key():
    table = xmp.Dict()
    word = "".join(["wo", "rd"])
    for key in 1, 1.0, True, numpy.int64(1), enum.IntEnum("Number", "one").one:
        table[key] = table[key, word, word] = table[key, "word", word] = 0
    assert set(table) == {1, (1, "word", "word")}
    with pytest.raises(TypeError, match="not list"):
        table[[]] = 0


def test_an_exception_or_a_kill_undoes_a_transaction(make):
    table = make(xmp.Dict)
    table["a"] = 1

    def change(end):
        with table.transaction():
            table.clear()
            table["b"] = 2
            end()

    dies_after(change, die)
    with pytest.raises(ZeroDivisionError):
        change(lambda: 1 / 0)
    assert table == {"a": 1}


def test_a_transaction_keeps_others_out_and_includes_those_inside_it():
    table = xmp.Dict()
    with table.transaction():
        with table.transaction():
            table["a"] = 1
        assert isinstance(in_thread(table.transaction(0.01).__enter__).exception(), TimeoutError)
        with pytest.raises(KeyError):
            table.pop("absent")
    with pytest.raises(RuntimeError, match="inside it"), table.transaction():
        with pytest.raises(KeyError), table.transaction():
            table["b"] = 2
            raise KeyError
    assert table == {"a": 1}


def test_a_full_dict_or_a_bad_value_loses_nothing():
    table = xmp.Dict(size=100_000)
    with pytest.raises(OSError) as full:
        for count in range(10**6):
            table[count] = "x" * 100
    assert full.value.errno == errno.ENOSPC and len(table) == count
    with pytest.raises(OSError):
        table.update({0: "changed", 1: "y" * 100_000})
    with pytest.raises(TypeError):
        table[0] = threading.Lock()
    assert set(table.values()) == {"x" * 100}
    table.clear()
    table["again"] = "y" * 30_000
