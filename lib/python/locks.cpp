// Mutexes, reader-writer locks, semaphores and conditions. Whatever takes a lock and
// whatever gives it back is one call from Python, so that no KeyboardInterrupt can come between.
#include "native.hpp"

namespace python {
namespace {

// Each kind says whether a try may sleep, and how its C calls are spelt.

struct Mutex : Handle<xmp_mutex> {
    long repairs;

    static constexpr bool tries_at_once = true;
    int take(uint64_t ns) const { return xmp_mutex_lock_for(object, ns); }
    int give() const { return xmp_mutex_unlock(object); }
    int mark_repaired() { return ++repairs, xmp_mutex_consistent(object); }
};

struct Writer : Handle<xmp_rwlock> {
    static constexpr bool tries_at_once = true;
    int take(uint64_t ns) const { return xmp_rwlock_wrlock_for(object, ns); }
    int give() const { return xmp_rwlock_unlock(object); }
    int mark_repaired() const { return xmp_rwlock_consistent(object); }
};

struct Reader : Writer {
    int take(uint64_t ns) const { return xmp_rwlock_rdlock_for(object, ns); }
};

struct Semaphore : Handle<xmp_semaphore> {
    bool is_pool;

    static constexpr bool tries_at_once = false;
    int take(uint64_t ns) const { return xmp_semaphore_wait_for(object, ns); }
    int give() const {
        return is_pool ? without_gil([=, this] { return xmp_semaphore_post(object); })
                       : xmp_semaphore_post(object);
    }
};

template <class Lock>
bool is_held_until_given(const Lock& lock) {
    if constexpr (std::is_same_v<Lock, Semaphore>) {
        return lock.is_pool;
    }
    return true;
}

// After EOWNERDEAD. If it is false, there is an exception, and the lock is free and still marked.
template <class Lock>
bool repair(PyObject* self) {
    PyObject* function = PyObject_GetAttrString(self, "repair");
    PyObject* result = function == nullptr   ? nullptr
                       : function == Py_None ? fail(EOWNERDEAD)
                                             : PyObject_CallNoArgs(function);
    const bool repaired = result != nullptr;
    if (repaired) {
        as<Lock>(self).mark_repaired();
    }
    while (!repaired && as<Lock>(self).give() == 0) {
    }
    Py_XDECREF(result);
    Py_XDECREF(function);
    return repaired;
}

template <class Lock>
PyObject* take(PyObject* self, uint64_t ns) {
    const Lock& lock = as<Lock>(self);
    int result = Lock::tries_at_once ? lock.take(0) : ETIMEDOUT;
    if (result == EDEADLK && ns != XMP_FOREVER) {
        // As at a lock that another thread has.
        result = waiting(ns, [](uint64_t left) {
            const timespec time{static_cast<time_t>(left / 1'000'000'000),
                                static_cast<long>(left % 1'000'000'000)};
            return nanosleep(&time, nullptr), ETIMEDOUT;
        });
    } else if (result == ETIMEDOUT && (ns != 0 || !Lock::tries_at_once)) {
        result = waiting(ns, [&](uint64_t left) { return lock.take(left); });
    }
    if constexpr (!std::is_same_v<Lock, Semaphore>) {
        if (result == EOWNERDEAD) {
            if (!repair<Lock>(self)) {
                return nullptr;
            }
            // A reader has had the lock for writing.
            if (std::is_same_v<Lock, Reader>) {
                return lock.give(), take<Lock>(self, ns);
            }
            result = 0;
        }
    }
    if (result != 0) {
        return result == ETIMEDOUT ? Py_NewRef(Py_False) : fail(result);
    }
    lock.home->holds += is_held_until_given(lock) ? 1 : 0;
    return Py_NewRef(Py_True);
}

template <class Lock>
PyObject* acquire(PyObject* self, PyObject* arguments, PyObject* keywords) {
    static const char* const names[] = {"block", "timeout", "blocking", nullptr};
    int block = 1;
    int blocking = 1;
    uint64_t ns = XMP_FOREVER;
    if (PyArg_ParseTupleAndKeywords(arguments, keywords, "|pO&$p:acquire",
                                    const_cast<char**>(names), &block, to_timeout, &ns,
                                    &blocking) == 0) {
        return nullptr;
    }
    return take<Lock>(self, block != 0 && blocking != 0 ? ns : 0);
}

template <class Lock>
PyObject* enter(PyObject* self, PyObject* /*nothing*/) {
    return take<Lock>(self, XMP_FOREVER);
}

// With `excused`, it is no error that the caller does not hold the lock.
template <class Lock>
PyObject* give(PyObject* self, bool excused) {
    const Lock& lock = as<Lock>(self);
    const int result = lock.give();
    if (result == 0 && is_held_until_given(lock)) {
        lock.home->note_release();
    }
    if (result == EPERM && xmp_drop_inherited_hold() == 0 && !excused) {
        char sentence[1024];
        PyOS_snprintf(sentence, sizeof sentence,
                      "%s; only the thread that acquired it can release it, and "
                      "asyncio.to_thread() acquires on another",
                      xmp_last_error());
        return fail_with("NotOwner", sentence);
    }
    return result == 0 || result == EPERM ? Py_NewRef(Py_None) : fail(result);
}

template <class Lock>
PyObject* release(PyObject* self, PyObject* /*nothing*/) {
    return give<Lock>(self, false);
}

// An exception from a wait on a condition may have left the lock free, and must not be hidden.
template <class Lock>
PyObject* leave(PyObject* self, PyObject* const* arguments, Py_ssize_t count) {
    return give<Lock>(self, count > 0 && arguments[0] != Py_None);
}

#define ACQUIRE(name) name "($self, /, block=True, timeout=None)\n--\n\n"
#define RELEASE "release($self, /)\n--\n\n"

// Mutex(segment, name, recursive)
PyObject* find_mutex(PyTypeObject* type, PyObject* arguments, PyObject* /*keywords*/) {
    Home* home = nullptr;
    const char* name = nullptr;
    int recursive = 0;
    if (PyArg_ParseTuple(arguments, "O&sp", to_home, &home, &name, &recursive) == 0) {
        return nullptr;
    }
    return make<Mutex>(type, home, [=](xmp_segment* segment, xmp_mutex** mutex) {
        return (recursive != 0 ? xmp_segment_recursive_mutex : xmp_segment_mutex)(segment, name,
                                                                                  mutex);
    });
}

PyObject* locked(PyObject* self, PyObject* /*nothing*/) {
    return PyBool_FromLong(xmp_mutex_owner(as<Mutex>(self).object) >= 0 ? 1 : 0);
}

PyObject* is_own(PyObject* self, PyObject* /*nothing*/) {
    const int owner = xmp_mutex_owner(as<Mutex>(self).object);
    return PyBool_FromLong(owner >= 0 && owner == xmp_core_id(as<Mutex>(self).home->segment) ? 1
                                                                                             : 0);
}

PyObject* repairs(PyObject* self, PyObject* /*nothing*/) {
    return PyLong_FromLong(as<Mutex>(self).repairs);
}

// RWLock(segment, name), Cond(segment, name)
template <class Self, auto find>
PyObject* find_by_name(PyTypeObject* type, PyObject* arguments, PyObject* /*keywords*/) {
    Home* home = nullptr;
    const char* name = nullptr;
    if (PyArg_ParseTuple(arguments, "O&s", to_home, &home, &name) == 0) {
        return nullptr;
    }
    return make<Self>(type, home, [=](xmp_segment* segment, auto** object) {
        return find(segment, name, object);
    });
}

// Semaphore(segment, name, value, undo)
PyObject* find_semaphore(PyTypeObject* type, PyObject* arguments, PyObject* /*keywords*/) {
    Home* home = nullptr;
    const char* name = nullptr;
    size_t value = 0;
    int undo = 0;
    if (PyArg_ParseTuple(arguments, "O&sO&p", to_home, &home, &name, to_size, &value, &undo) == 0) {
        return nullptr;
    }
    PyObject* self = make<Semaphore>(type, home, [=](xmp_segment* segment, xmp_semaphore** out) {
        return xmp_segment_semaphore(segment, name, narrowed(value),
                                     undo != 0 ? XMP_SEMAPHORE_UNDO : 0, out);
    });
    if (self != nullptr) {
        as<Semaphore>(self).is_pool = undo != 0;
    }
    return self;
}

PyObject* post(PyObject* self, PyObject* arguments, PyObject* keywords) {
    static const char* const names[] = {"n", nullptr};
    size_t count = 1;
    if (PyArg_ParseTupleAndKeywords(arguments, keywords, "|O&:release", const_cast<char**>(names),
                                    to_size, &count) == 0) {
        return nullptr;
    }
    PyObject* result = Py_NewRef(Py_None);
    for (; count != 0 && result != nullptr; --count) {
        Py_DECREF(result);
        result = give<Semaphore>(self, false);
    }
    return result;
}

PyObject* get_value(PyObject* self, PyObject* /*nothing*/) {
    const int value = xmp_semaphore_value(as<Semaphore>(self).object);
    return value >= 0 ? PyLong_FromLong(value) : fail(EBADMSG);
}

PyObject* watch_semaphore(PyObject* self, PyObject* /*nothing*/) {
    return make<Handle<xmp_watch>>(watch_type, as<Semaphore>(self).home,
                                   [=](auto, xmp_watch** out) {
                                       return xmp_semaphore_watch(as<Semaphore>(self).object, out);
                                   });
}

using Cond = Handle<xmp_cond>;
PyTypeObject* mutex_type = nullptr;

// wait(mutex, timeout) is one step, after which the caller looks at its predicate. The signal may
// have come just as the step ended.
PyObject* wait(PyObject* self, PyObject* arguments) {
    PyObject* mutex = nullptr;
    uint64_t ns = 0;
    if (PyArg_ParseTuple(arguments, "O!O&", mutex_type, &mutex, to_timeout, &ns) == 0) {
        return nullptr;
    }
    const int result = without_gil([&] {
        return xmp_cond_wait_for(as<Cond>(self).object, as<Mutex>(mutex).object,
                                 is_main_thread() ? std::min(ns, step) : ns);
    });
    if (result == EOWNERDEAD && !repair<Mutex>(mutex)) {
        as<Mutex>(mutex).home->note_release();
        return nullptr;
    }
    return result == 0 || result == ETIMEDOUT || result == EOWNERDEAD ? Py_NewRef(Py_None)
                                                                      : fail(result);
}

}  // namespace

bool add_locks(PyObject* module) {
    constexpr int by_keyword = METH_VARARGS | METH_KEYWORDS;
    static PyMethodDef mutex[] = {
        method("acquire", acquire<Mutex>, by_keyword,
               ACQUIRE("acquire") "Take the lock, and return whether that happened in time."),
        method("release", release<Mutex>, METH_NOARGS,
               RELEASE "Give the lock back. Only the thread that took it can."),
        method("locked", locked, METH_NOARGS,
               "locked($self, /)\n--\n\nReturn whether a living thread holds the lock."),
        method("__enter__", enter<Mutex>, METH_NOARGS),
        method("__exit__", leave<Mutex>, METH_FASTCALL),
        method("_is_owned", is_own, METH_NOARGS),
        method("_repairs", repairs, METH_NOARGS),
        {}};
    static PyMethodDef rwlock[] = {
        method("acquire", acquire<Writer>, by_keyword,
               ACQUIRE("acquire") "Lock for writing, and return whether that happened in time."),
        method(
            "acquire_read", acquire<Reader>, by_keyword,
            ACQUIRE("acquire_read") "Lock for reading, and return whether that happened in time."),
        method("release", release<Writer>, METH_NOARGS,
               RELEASE "End this thread's hold, of either kind."),
        method("__enter__", enter<Writer>, METH_NOARGS),
        method("__exit__", leave<Writer>, METH_FASTCALL),
        {}};
    static PyMethodDef semaphore[] = {
        method("acquire", acquire<Semaphore>, by_keyword,
               ACQUIRE("acquire") "Take a permit, and return whether that happened in time."),
        method("release", post, by_keyword, "release($self, /, n=1)\n--\n\nAdd n permits."),
        method("get_value", get_value, METH_NOARGS,
               "get_value($self, /)\n--\n\nReturn how many permits are free."),
        method("__enter__", enter<Semaphore>, METH_NOARGS),
        method("__exit__", leave<Semaphore>, METH_FASTCALL),
        method("_watch", watch_semaphore, METH_NOARGS),
        {}};
    static PyMethodDef cond[] = {
        method("wait", wait, METH_VARARGS),
        method("broadcast", plainly<Cond, xmp_cond_broadcast>, METH_NOARGS),
        {}};
    const auto add = [=](const char* name, size_t size, PyMethodDef* methods, newfunc find) {
        return add_type(module, name, size, methods,
                        {slot(Py_tp_new, find), slot(Py_tp_dealloc, free_handle)});
    };
    mutex_type = add("xmp._native.Mutex", sizeof(Mutex), mutex, find_mutex);
    return mutex_type != nullptr &&
           add("xmp._native.RWLock", sizeof(Writer), rwlock,
               find_by_name<Writer, xmp_segment_rwlock>) != nullptr &&
           add("xmp._native.Semaphore", sizeof(Semaphore), semaphore, find_semaphore) != nullptr &&
           add("xmp._native.Cond", sizeof(Cond), cond, find_by_name<Cond, xmp_segment_cond>) !=
               nullptr;
}

}  // namespace python
