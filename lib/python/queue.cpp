// Queues, and the cells that they lend.
#include "native.hpp"

#include <fcntl.h>

namespace python {
namespace {

struct Queue : Handle<xmp_queue> {
    size_t message_size;
};

// A claim or a reservation. Its bytes stay mapped for as long as any view of them lasts.
struct Loan : Handle<xmp_queue> {
    void* message;
    size_t size;
    pid_t process;
    pid_t thread;
    long views;
    bool writable;
    enum State { ended, open, done_but_viewed } state;

    bool is_own() const { return state != ended && thread == gettid(); }

    template <class Call>
    int end(Call call) {
        state = ended;
        return without_gil([&] { return call(object, message); });
    }
};

PyTypeObject* loan_type = nullptr;

// Queue(segment, name, capacity, message_size); with a capacity of 0, one that exists.
PyObject* find(PyTypeObject* type, PyObject* arguments, PyObject* /*keywords*/) {
    Home* home = nullptr;
    const char* name = nullptr;
    size_t capacity = 0;
    size_t size = 0;
    if (PyArg_ParseTuple(arguments, "O&sO&O&", to_home, &home, &name, to_size, &capacity, to_size,
                         &size) == 0) {
        return nullptr;
    }
    xmp_queue_info info{};
    PyObject* self = make<Queue>(type, home, [&](xmp_segment* segment, xmp_queue** queue) {
        const int result = capacity != 0
                               ? xmp_segment_queue(segment, name, narrowed(capacity), size, queue)
                               : xmp_segment_find_queue(segment, name, queue);
        return result != 0 ? result : xmp_queue_get_info(*queue, &info, sizeof info);
    });
    if (self != nullptr) {
        as<Queue>(self).message_size = static_cast<size_t>(info.message_size);
    }
    return self;
}

PyObject* none_if_late(int result) {
    return result == ETIMEDOUT ? Py_NewRef(Py_None) : fail(result);
}

// send(bytes, timeout) gives True or None.
PyObject* send(PyObject* self, PyObject* arguments) {
    Py_buffer message;
    uint64_t ns = 0;
    if (PyArg_ParseTuple(arguments, "y*O&", &message, to_timeout, &ns) == 0) {
        return nullptr;
    }
    const int result = waiting(ns, [&](uint64_t left) {
        return xmp_queue_send_for(as<Queue>(self).object, message.buf,
                                  static_cast<size_t>(message.len), left);
    });
    PyBuffer_Release(&message);
    return result == 0 ? Py_NewRef(Py_True) : none_if_late(result);
}

// Gives a Loan that `borrow(loan, ns)` has filled in, or None.
template <class Borrow>
PyObject* lend(PyObject* self, uint64_t ns, Borrow borrow) {
    const Queue& queue = as<Queue>(self);
    PyObject* made = PyType_GenericAlloc(loan_type, 0);
    if (made == nullptr) {
        return nullptr;
    }
    Loan& loan = as<Loan>(made);
    loan.home = queue.home;
    loan.object = queue.object;
    loan.process = getpid();
    loan.thread = gettid();
    ++loan.home->users;
    const int result = waiting(ns, [&](uint64_t left) { return borrow(loan, left); });
    if (result != 0 && result != EOWNERDEAD) {
        Py_DECREF(made);
        return none_if_late(result);
    }
    loan.state = Loan::open;
    return made;
}

PyObject* claim_within(PyObject* self, uint64_t ns) {
    return lend(self, ns, [](Loan& loan, uint64_t left) {
        return xmp_queue_claim(loan.object, const_cast<const void**>(&loan.message), &loan.size,
                               left);
    });
}

PyObject* claim(PyObject* self, PyObject* timeout) {
    uint64_t ns = 0;
    return to_timeout(timeout, &ns) != 0 ? claim_within(self, ns) : nullptr;
}

PyObject* reserve(PyObject* self, PyObject* timeout) {
    uint64_t ns = 0;
    if (to_timeout(timeout, &ns) == 0) {
        return nullptr;
    }
    return lend(self, ns, [=](Loan& loan, uint64_t left) {
        loan.writable = true;
        loan.size = as<Queue>(self).message_size;
        return xmp_queue_reserve(loan.object, &loan.message, left);
    });
}

// receive(timeout) gives bytes or None. But a long message, or one that fills its cell, is claimed.
PyObject* receive(PyObject* self, PyObject* timeout) {
    const Queue& queue = as<Queue>(self);
    uint64_t ns = 0;
    if (to_timeout(timeout, &ns) == 0) {
        return nullptr;
    }
    char bytes[4096];
    size_t size = 0;
    const int result = waiting(ns, [&](uint64_t left) {
        return xmp_queue_receive_for(queue.object, bytes,
                                     std::min(sizeof bytes, queue.message_size - 1), &size, left);
    });
    if (result == EMSGSIZE) {
        return claim_within(self, ns);
    }
    return result == 0 || result == EOWNERDEAD
               ? PyBytes_FromStringAndSize(bytes, static_cast<Py_ssize_t>(size))
               : none_if_late(result);
}

PyObject* close(PyObject* self, PyObject* /*nothing*/) {
    const int result = without_gil([=] { return xmp_queue_close(as<Queue>(self).object); });
    return result == 0 ? Py_NewRef(Py_None) : fail(result);
}

PyObject* info(PyObject* self, PyObject* /*nothing*/) {
    xmp_queue_info it;
    const int result =
        without_gil([&] { return xmp_queue_get_info(as<Queue>(self).object, &it, sizeof it); });
    const auto number = [](uint64_t value) { return static_cast<long>(value); };
    return result != 0 ? fail(result)
                       : Py_BuildValue("lllllN", number(it.capacity), number(it.message_size),
                                       number(it.queued), number(it.claimed), number(it.reserved),
                                       PyBool_FromLong(number(it.closed)));
}

// watch(sending)
PyObject* watch(PyObject* self, PyObject* sending) {
    const unsigned event = sending == Py_True ? XMP_CAN_SEND : XMP_CAN_RECEIVE;
    return make<Handle<xmp_watch>>(watch_type, as<Queue>(self).home, [=](auto, xmp_watch** out) {
        return xmp_queue_watch(as<Queue>(self).object, event, out);
    });
}

// discard(descriptor, offset, size) frees that part of a file.
PyObject* discard(PyObject* /*nothing*/, PyObject* arguments) {
    int file = -1;
    long long offset = 0;
    long long size = 0;
    if (PyArg_ParseTuple(arguments, "iLL", &file, &offset, &size) == 0) {
        return nullptr;
    }
    const int result = without_gil(
        [=] { return fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size); });
    return result == 0 ? Py_NewRef(Py_None) : PyErr_SetFromErrno(PyExc_OSError);
}

// It does nothing if the loan has ended, or in a forked child, where the loan is the parent's.
template <class End>
PyObject* end_own(PyObject* self, End end) {
    Loan& loan = as<Loan>(self);
    if (loan.is_own()) {
        const int result = end(loan);
        return result == 0 ? Py_NewRef(Py_None) : fail(result);
    }
    return loan.state == Loan::ended || loan.process != getpid()
               ? Py_NewRef(Py_None)
               : fail_with("NotOwner",
                           "only the thread that has claimed or reserved it can end it");
}

// done(at_once). Otherwise the claim lasts until its last view has gone.
PyObject* done(PyObject* self, PyObject* at_once) {
    return end_own(self, [=](Loan& loan) {
        loan.state = Loan::done_but_viewed;
        return loan.views == 0 || at_once == Py_True ? loan.end(xmp_queue_done) : 0;
    });
}

PyObject* abandon(PyObject* self, PyObject* /*nothing*/) {
    return end_own(self, [](Loan& loan) {
        return loan.state == Loan::open ? loan.end(xmp_queue_abandon) : 0;
    });
}

PyObject* commit(PyObject* self, PyObject* given) {
    size_t size = 0;
    if (to_size(given, &size) == 0) {
        return nullptr;
    }
    return end_own(self, [=](Loan& loan) {
        const int result = loan.end(
            [=](xmp_queue* queue, void* place) { return xmp_queue_commit(queue, place, size); });
        loan.state = result == EMSGSIZE ? Loan::open : Loan::ended;
        return result;
    });
}

PyObject* attempts(PyObject* self, PyObject* /*nothing*/) {
    return PyLong_FromLong(xmp_queue_attempts(as<Loan>(self).object, as<Loan>(self).message));
}

PyObject* offset(PyObject* self, PyObject* /*nothing*/) {
    const Loan& loan = as<Loan>(self);
    return PyLong_FromSsize_t(static_cast<char*>(loan.message) -
                              reinterpret_cast<char*>(loan.object));
}

PyObject* is_open(PyObject* self, PyObject* /*nothing*/) {
    return PyBool_FromLong(as<Loan>(self).state != Loan::ended ? 1 : 0);
}

PyObject* is_own(PyObject* self, PyObject* /*nothing*/) {
    return PyBool_FromLong(as<Loan>(self).is_own() ? 1 : 0);
}

Py_ssize_t length(PyObject* self) {
    return static_cast<Py_ssize_t>(as<Loan>(self).size);
}

int view(PyObject* self, Py_buffer* buffer, int flags) {
    Loan& loan = as<Loan>(self);
    if (loan.state != Loan::open) {
        PyErr_SetString(PyExc_ValueError, "the message is no longer lent");
        return -1;
    }
    const int result =
        PyBuffer_FillInfo(buffer, self, loan.message, length(self), loan.writable ? 0 : 1, flags);
    loan.views += result == 0 ? 1 : 0;
    return result;
}

void end_view(PyObject* self, Py_buffer* /*buffer*/) {
    Loan& loan = as<Loan>(self);
    if (--loan.views == 0 && loan.state == Loan::done_but_viewed && loan.is_own()) {
        loan.end(xmp_queue_done);
    }
}

void free_loan(PyObject* self) {
    if (Loan& loan = as<Loan>(self); loan.is_own()) {
        loan.end(loan.state == Loan::open ? xmp_queue_abandon : xmp_queue_done);
    }
    free_handle(self);
}

}  // namespace

bool add_queue(PyObject* module) {
    static PyMethodDef queue[] = {method("send", send, METH_VARARGS),
                                  method("receive", receive, METH_O),
                                  method("claim", claim, METH_O),
                                  method("reserve", reserve, METH_O),
                                  method("close", close, METH_NOARGS),
                                  method("info", info, METH_NOARGS),
                                  method("watch", watch, METH_O),
                                  method("discard", discard, METH_VARARGS | METH_STATIC),
                                  {}};
    static PyMethodDef loan[] = {
        method("done", done, METH_O),          method("abandon", abandon, METH_NOARGS),
        method("commit", commit, METH_O),      method("attempts", attempts, METH_NOARGS),
        method("offset", offset, METH_NOARGS), method("is_open", is_open, METH_NOARGS),
        method("is_own", is_own, METH_NOARGS), {}};
    loan_type = add_type(module, "xmp._native.Loan", sizeof(Loan), loan,
                         {slot(Py_tp_dealloc, free_loan), slot(Py_sq_length, length),
                          slot(Py_bf_getbuffer, view), slot(Py_bf_releasebuffer, end_view)});
    return loan_type != nullptr &&
           add_type(module, "xmp._native.Queue", sizeof(Queue), queue,
                    {slot(Py_tp_new, find), slot(Py_tp_dealloc, free_handle)}) != nullptr;
}

}  // namespace python
