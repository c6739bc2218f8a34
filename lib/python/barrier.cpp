// Barriers.
#include "native.hpp"

#include <pthread.h>

namespace python {
namespace {

using Barrier = Handle<xmp_barrier>;

// Barrier(segment, name, count)
PyObject* find(PyTypeObject* type, PyObject* arguments, PyObject* /*keywords*/) {
    Home* home = nullptr;
    const char* name = nullptr;
    size_t count = 0;
    if (PyArg_ParseTuple(arguments, "O&sO&", to_home, &home, &name, to_size, &count) == 0) {
        return nullptr;
    }
    return make<Barrier>(type, home, [=](xmp_segment* segment, xmp_barrier** barrier) {
        return xmp_segment_barrier(segment, name, narrowed(count), barrier);
    });
}

// wait(timeout, resets, seen) says whether the caller is the serial thread. It gives None if the
// barrier is broken, if the time has run out, or if `resets`, a shared number, is no longer `seen`:
// between two steps the caller is not at the barrier, and would miss a reset.
PyObject* wait(PyObject* self, PyObject* arguments) {
    uint64_t ns = 0;
    Py_buffer resets;
    long long seen = 0;
    if (PyArg_ParseTuple(arguments, "O&y*L", to_timeout, &ns, &resets, &seen) == 0) {
        return nullptr;
    }
    const int result = waiting(ns, [&](uint64_t left) {
        const bool is_current = resets.len == sizeof seen &&
                                *static_cast<const volatile long long*>(resets.buf) == seen;
        return is_current ? xmp_barrier_wait_for(as<Barrier>(self).object, left) : EOWNERDEAD;
    });
    PyBuffer_Release(&resets);
    if (result == 0 || result == XMP_BARRIER_SERIAL) {
        return PyBool_FromLong(result);
    }
    return result == ETIMEDOUT || result == EOWNERDEAD ? Py_NewRef(Py_None) : fail(result);
}

PyObject* is_broken(PyObject* self, PyObject* /*nothing*/) {
    return PyBool_FromLong(xmp_barrier_broken_by(as<Barrier>(self).object) >= 0 ? 1 : 0);
}

// Only a member's death breaks a barrier, so this has a thread join it and end.
PyObject* abort(PyObject* self, PyObject* /*nothing*/) {
    void* joined = nullptr;
    const int result = without_gil([&] {
        const auto join = [](void* barrier) {
            return reinterpret_cast<void*>(
                intptr_t{xmp_barrier_join(static_cast<xmp_barrier*>(barrier))});
        };
        pthread_t thread;
        const int error = pthread_create(&thread, nullptr, join, as<Barrier>(self).object);
        return error != 0 ? error : pthread_join(thread, &joined);
    });
    errno = result != 0 ? result : static_cast<int>(reinterpret_cast<intptr_t>(joined));
    return errno == 0 ? Py_NewRef(Py_None) : PyErr_SetFromErrno(PyExc_OSError);
}

}  // namespace

bool add_barrier(PyObject* module) {
    static PyMethodDef methods[] = {
        method("wait", wait, METH_VARARGS),
        method("join", plainly<Barrier, xmp_barrier_join>, METH_NOARGS),
        method("leave", plainly<Barrier, xmp_barrier_leave>, METH_NOARGS),
        method("reset", plainly<Barrier, xmp_barrier_reset>, METH_NOARGS),
        method("abort", abort, METH_NOARGS),
        method("is_broken", is_broken, METH_NOARGS),
        {}};
    return add_type(module, "xmp._native.Barrier", sizeof(Barrier), methods,
                    {slot(Py_tp_new, find), slot(Py_tp_dealloc, free_handle)}) != nullptr;
}

}  // namespace python
