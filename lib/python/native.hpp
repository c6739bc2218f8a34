// What the parts of the extension share. It uses only <xmp/xmp.h> and CPython's limited API.
//
// Nothing here has a destructor: a daemon thread is ended by unwinding when it asks for the GIL.
#pragma once

#define PY_SSIZE_T_CLEAN
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>

#include <xmp/xmp.h>

namespace python {

// An open segment. It is closed only when nothing in the process can reach its memory, and when the
// process holds no lock in it, which the close would pass on.
struct Home {
    xmp_segment* segment;
    long users;
    long holds;

    void note_release() { holds -= holds > 0 ? 1 : 0; }
};

// A Python object that stands for a segment, or for an object in one.
template <class Object>
struct Handle {
    PyObject base;
    Home* home;
    Object* object;
};

template <class Self>
Self& as(PyObject* self) {
    return *reinterpret_cast<Self*>(self);
}

// Raises the exception for a call's result, with the library's sentence. Gives null.
PyObject* fail(int result);

// Raises one of xmp._errors. Gives null.
PyObject* fail_with(const char* exception, const char* sentence);

// Converters for PyArg_Parse. They give a Home*, a timeout in nanoseconds, and a size_t.
int to_home(PyObject* given, void* out);
int to_timeout(PyObject* given, void* out);
int to_size(PyObject* given, void* out);

// For a count that is too large for the C call, which then refuses it as it does any large one.
inline unsigned narrowed(size_t count) {
    return static_cast<unsigned>(std::min<size_t>(count, UINT_MAX));
}

template <class Call>
int without_gil(Call call) {
    PyThreadState* thread = PyEval_SaveThread();
    const int result = call();
    PyEval_RestoreThread(thread);
    return result;
}

// What waiting() gives if a signal handler has raised an exception.
inline constexpr int interrupted = -2;

// The main thread waits in steps of this length, and runs signal handlers between them.
inline constexpr uint64_t step = 50'000'000;

inline bool is_main_thread() {
    return gettid() == getpid();
}

// Gives `call(ns)`, which is made without the GIL.
template <class Call>
int waiting(uint64_t ns, Call call) {
    using Clock = std::chrono::steady_clock;
    for (bool stepping = true;; stepping = is_main_thread()) {
        const uint64_t length = stepping ? std::min(ns, step) : ns;
        const int result = without_gil([&] { return call(length); });
        if (result != ETIMEDOUT || length == ns) {
            return result;
        }
        const Clock::time_point paused = Clock::now();
        if (PyErr_CheckSignals() != 0) {
            return interrupted;
        }
        const auto pause = std::chrono::nanoseconds(Clock::now() - paused).count();
        ns -= ns == XMP_FOREVER ? 0 : std::min(ns, length + static_cast<uint64_t>(pause));
    }
}

// Makes a `Self`, which begins with a Handle, for the object that `find(segment, &object)` gives.
template <class Self, class Find>
PyObject* make(PyTypeObject* type, Home* home, Find find) {
    decltype(Self::object) object = nullptr;
    if (const int result = without_gil([&] { return find(home->segment, &object); }); result != 0) {
        return fail(result);
    }
    PyObject* self = PyType_GenericAlloc(type, 0);
    if (self != nullptr) {
        ++home->users;
        as<Self>(self).home = home;
        as<Self>(self).object = object;
    }
    return self;
}

// A method that makes a call which takes nothing else, and does not wait.
template <class Self, auto call>
PyObject* plainly(PyObject* self, PyObject* /*nothing*/) {
    const int result = call(as<Self>(self).object);
    return result == 0 ? Py_NewRef(Py_None) : fail(result);
}

void free_object(PyObject* self);
void free_handle(PyObject* self);

template <class Function>
PyMethodDef method(const char* name, Function* function, int flags, const char* doc = nullptr) {
    return {name, reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(function)), flags,
            doc};
}

template <class Function>
PyType_Slot slot(int number, Function* function) {
    return {number, reinterpret_cast<void*>(function)};
}

// Adds a type to the module, and gives it; or null. Only one that has Py_tp_new can be made or
// subclassed in Python.
PyTypeObject* add_type(PyObject* module, const char* name, size_t size, PyMethodDef* methods,
                       std::initializer_list<PyType_Slot> slots);

// These are false if they have raised an exception.
bool add_segment(PyObject* module);
bool add_locks(PyObject* module);
bool add_barrier(PyObject* module);
bool add_queue(PyObject* module);
bool add_map(PyObject* module);
bool add_watch(PyObject* module);

// Of a Handle<xmp_watch>.
extern PyTypeObject* watch_type;

}  // namespace python
