// A map in the root of an arena. Each call is a transaction, or a part of the caller's.
#include "native.hpp"

#include <set>
#include <utility>

namespace python {
namespace {

struct Map : Handle<xmp_arena> {
    xmp_map* map() const { return static_cast<xmp_map*>(xmp_arena_root(object)); }
};

// Map(segment, name, size)
PyObject* find(PyTypeObject* type, PyObject* arguments, PyObject* /*keywords*/) {
    Home* home = nullptr;
    const char* name = nullptr;
    size_t size = 0;
    if (PyArg_ParseTuple(arguments, "O&sO&", to_home, &home, &name, to_size, &size) == 0) {
        return nullptr;
    }
    return make<Map>(type, home, [=](xmp_segment* segment, xmp_arena** arena) {
        return xmp_segment_arena(segment, name, size, arena);
    });
}

int begin_with(int (*begin)(xmp_arena*, uint64_t), const Map& it, uint64_t ns) {
    const int result = begin(it.object, 0);
    return result != ETIMEDOUT ? result
                               : waiting(ns, [&](uint64_t left) { return begin(it.object, left); });
}

// Gives `body(map)`, whose changes are undone if that is null.
template <class Body>
PyObject* within(int (*begin)(xmp_arena*, uint64_t), PyObject* self, Body body) {
    const Map& it = as<Map>(self);
    const int begun = begin_with(begin, it, XMP_FOREVER);
    if (begun != 0) {
        return begun == EDEADLK ? body(it) : fail(begun);
    }
    PyObject* value = body(it);
    const int result = (value != nullptr ? xmp_arena_commit : xmp_arena_rollback)(it.object);
    if (result != 0 && value != nullptr) {
        Py_DECREF(value);
        return fail(result);
    }
    return value;
}

PyObject* found(int result) {
    return result == 0 || result == ENOENT ? PyBool_FromLong(result == 0 ? 1 : 0) : fail(result);
}

PyObject* bytes_of(const void* bytes, size_t size) {
    return PyBytes_FromStringAndSize(static_cast<const char*>(bytes),
                                     static_cast<Py_ssize_t>(size));
}

struct Bytes {
    char* data;
    size_t size;
};

int to_bytes(PyObject* given, void* out) {
    auto& bytes = *static_cast<Bytes*>(out);
    Py_ssize_t size = 0;
    const int result = PyBytes_AsStringAndSize(given, &bytes.data, &size);
    bytes.size = static_cast<size_t>(size);
    return result == 0 ? 1 : 0;
}

// get(key) gives bytes or None.
PyObject* get(PyObject* self, PyObject* given) {
    Bytes key{};
    if (to_bytes(given, &key) == 0) {
        return nullptr;
    }
    return within(xmp_arena_begin_read, self, [&](const Map& it) {
        const void* value = nullptr;
        size_t size = 0;
        const int result = xmp_map_get(it.object, it.map(), key.data, key.size, &value, &size);
        return result == 0        ? bytes_of(value, size)
               : result == ENOENT ? Py_NewRef(Py_None)
                                  : fail(result);
    });
}

PyObject* put(PyObject* self, PyObject* arguments) {
    Bytes key{};
    Bytes value{};
    if (PyArg_ParseTuple(arguments, "O&O&", to_bytes, &key, to_bytes, &value) == 0) {
        return nullptr;
    }
    return within(xmp_arena_begin, self, [&](const Map& it) {
        return found(xmp_map_put(it.object, it.map(), key.data, key.size, value.data, value.size));
    });
}

// erase(key) says whether it was there.
PyObject* erase(PyObject* self, PyObject* given) {
    Bytes key{};
    if (to_bytes(given, &key) == 0) {
        return nullptr;
    }
    return within(xmp_arena_begin, self, [&](const Map& it) {
        return found(xmp_map_erase(it.object, it.map(), key.data, key.size));
    });
}

PyObject* clear(PyObject* self, PyObject* /*nothing*/) {
    return within(xmp_arena_begin, self,
                  [](const Map& it) { return found(xmp_map_clear(it.object, it.map())); });
}

PyObject* size(PyObject* self, PyObject* /*nothing*/) {
    return within(xmp_arena_begin_read, self,
                  [](const Map& it) { return PyLong_FromSize_t(xmp_map_size(it.map())); });
}

// Appends the bytes to a list. Neither step can run Python code, which might change the map.
bool append(PyObject* list, const void* bytes, size_t length) {
    PyObject* item = bytes_of(bytes, length);
    const bool appended = item != nullptr && PyList_Append(list, item) == 0;
    Py_XDECREF(item);
    return appended;
}

// entries(most, with_values) gives a list of keys, each of which may be followed by its value.
PyObject* entries(PyObject* self, PyObject* arguments) {
    size_t most = 0;
    int with_values = 0;
    if (PyArg_ParseTuple(arguments, "O&p", to_size, &most, &with_values) == 0) {
        return nullptr;
    }
    PyObject* list = PyList_New(0);
    if (list == nullptr) {
        return nullptr;
    }
    PyObject* filled = within(xmp_arena_begin_read, self, [&](const Map& it) -> PyObject* {
        xmp_map_cursor cursor{};
        xmp_map_entry entry;
        int result = 0;
        for (; most != 0 && (result = xmp_map_next(it.object, it.map(), &cursor, &entry)) == 0;
             --most) {
            if (!append(list, entry.key, entry.key_size) ||
                (with_values != 0 && !append(list, entry.value, entry.value_size))) {
                return nullptr;
            }
        }
        return result == 0 || result == ENOENT ? Py_NewRef(list) : fail(result);
    });
    Py_DECREF(list);
    return filled;
}

// A context manager, so that no KeyboardInterrupt can leave a transaction open.
struct Transaction : Map {
    uint64_t ns;
    bool spoils;  // if it fails inside another, that one fails too
    enum State { idle, outermost, inside } state;
    pid_t process;
};

PyTypeObject* transaction_type = nullptr;

// The arenas whose open transaction can no longer commit. Never destroyed.
std::set<const xmp_arena*>& spoilt() {
    static auto* const all = new std::set<const xmp_arena*>;
    return *all;
}

// transaction(timeout, spoils)
PyObject* transaction(PyObject* self, PyObject* arguments) {
    uint64_t ns = 0;
    int spoils = 0;
    if (PyArg_ParseTuple(arguments, "O&p", to_timeout, &ns, &spoils) == 0) {
        return nullptr;
    }
    PyObject* made = PyType_GenericAlloc(transaction_type, 0);
    if (made != nullptr) {
        auto& it = as<Transaction>(made);
        it.home = as<Map>(self).home;
        it.object = as<Map>(self).object;
        it.ns = ns;
        it.spoils = spoils != 0;
        ++it.home->users;
    }
    return made;
}

PyObject* enter(PyObject* self, PyObject* /*nothing*/) {
    auto& it = as<Transaction>(self);
    if (it.state != Transaction::idle) {
        return PyErr_Format(PyExc_RuntimeError, "the transaction is open already");
    }
    const int result = begin_with(xmp_arena_begin, it, it.ns);
    if (result != 0 && result != EDEADLK) {
        return fail(result);
    }
    if (result == 0) {
        spoilt().erase(it.object);
    }
    it.state = result == 0 ? Transaction::outermost : Transaction::inside;
    it.process = getpid();
    return Py_NewRef(Py_None);
}

PyObject* leave(PyObject* self, PyObject* const* arguments, Py_ssize_t count) {
    auto& it = as<Transaction>(self);
    const bool failed = count > 0 && arguments[0] != Py_None;
    const Transaction::State state = std::exchange(it.state, Transaction::idle);
    if (state == Transaction::inside && failed && it.spoils) {
        spoilt().insert(it.object);
    }
    // In a forked child, the transaction is the parent's.
    if (state != Transaction::outermost || it.process != getpid()) {
        return Py_NewRef(Py_None);
    }
    const bool undone = spoilt().erase(it.object) != 0 || failed;
    if (const int result = (undone ? xmp_arena_rollback : xmp_arena_commit)(it.object);
        result != 0) {
        return fail(result);
    }
    return undone && !failed
               ? PyErr_Format(PyExc_RuntimeError,
                              "the transaction was undone, because one inside it had failed")
               : Py_NewRef(Py_None);
}

void free_transaction(PyObject* self) {
    if (const auto& it = as<Transaction>(self);
        it.state == Transaction::outermost && it.process == getpid()) {
        xmp_arena_rollback(it.object);
    }
    free_handle(self);
}

}  // namespace

bool add_map(PyObject* module) {
    static PyMethodDef map[] = {method("get", get, METH_O),
                                method("put", put, METH_VARARGS),
                                method("erase", erase, METH_O),
                                method("clear", clear, METH_NOARGS),
                                method("size", size, METH_NOARGS),
                                method("entries", entries, METH_VARARGS),
                                method("transaction", transaction, METH_VARARGS),
                                {}};
    static PyMethodDef context[] = {
        method("__enter__", enter, METH_NOARGS), method("__exit__", leave, METH_FASTCALL), {}};
    transaction_type = add_type(module, "xmp._native.Transaction", sizeof(Transaction), context,
                                {slot(Py_tp_dealloc, free_transaction)});
    return transaction_type != nullptr &&
           add_type(module, "xmp._native.Map", sizeof(Map), map,
                    {slot(Py_tp_new, find), slot(Py_tp_dealloc, free_handle)}) != nullptr;
}

}  // namespace python
