// Segments, and the data in them.
#include "native.hpp"

#include <map>

namespace python {
namespace {

using Segment = Handle<xmp_segment>;

PyTypeObject* segment_type = nullptr;

// The library gives one handle for all opens of a segment. Never destroyed.
std::map<xmp_segment*, Home>& homes() {
    static auto* const all = new std::map<xmp_segment*, Home>;
    return *all;
}

void close(xmp_segment* segment) {
    without_gil([=] { return xmp_segment_close(segment); });
}

// Segment(name or descriptor, size, flags, mode, max_cores, native)
PyObject* open(PyTypeObject* type, PyObject* arguments, PyObject* /*keywords*/) {
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    PyObject* place = nullptr;
    size_t size = 0;
    size_t max_cores = 0;
    int native = 0;
    if (PyArg_ParseTuple(arguments, "OO&IIO&p", &place, to_size, &size, &options.flags,
                         &options.mode, to_size, &max_cores, &native) == 0) {
        return nullptr;
    }
    options.size = size;
    options.max_cores = narrowed(max_cores);
    options.backend = native != 0 ? XMP_BACKEND_NATIVE : 0;
    options.cache = native != 0 ? XMP_CACHE_COHERENT : 0;
    const char* name = nullptr;
    int descriptor = -1;
    if ((PyLong_Check(place) ? PyArg_Parse(place, "i", &descriptor)
                             : PyArg_Parse(place, "s", &name)) == 0) {
        return nullptr;
    }
    PyObject* self = PyType_GenericAlloc(type, 0);
    if (self == nullptr) {
        return nullptr;
    }
    xmp_segment* segment = nullptr;
    const int result = without_gil([&] {
        return name != nullptr ? xmp_segment_open(&segment, name, &options)
                               : xmp_segment_open_fd(&segment, descriptor, &options);
    });
    if (result != 0) {
        Py_DECREF(self);
        return fail(result);
    }
    const auto [entry, is_new] = homes().try_emplace(segment, Home{segment, 0, 0});
    as<Segment>(self).home = &entry->second;
    ++entry->second.users;
    if (!is_new) {
        close(segment);
    }
    return self;
}

PyObject* linked(PyObject* self, PyObject* /*nothing*/) {
    xmp_segment* segment = as<Segment>(self).home->segment;
    return PyBool_FromLong(without_gil([=] { return xmp_segment_linked(segment); }));
}

PyObject* unlink(PyObject* /*nothing*/, PyObject* given) {
    const char* name = nullptr;
    if (PyArg_Parse(given, "s", &name) == 0) {
        return nullptr;
    }
    const int result = without_gil([=] { return xmp_segment_unlink(name); });
    return result != 0 ? fail(result) : Py_NewRef(Py_None);
}

struct Data : Handle<void> {
    Py_ssize_t size;
};

// Data(segment, name, size)
PyObject* find_data(PyTypeObject* type, PyObject* arguments, PyObject* /*keywords*/) {
    Home* home = nullptr;
    const char* name = nullptr;
    size_t size = 0;
    if (PyArg_ParseTuple(arguments, "O&sO&", to_home, &home, &name, to_size, &size) == 0) {
        return nullptr;
    }
    PyObject* self = make<Data>(type, home, [=](xmp_segment* segment, void** data) {
        const int result = xmp_segment_data(segment, name, size, data);
        *data = result == 0 ? xmp_cache_bypass(*data) : nullptr;  // Python makes no cache calls
        return result;
    });
    if (self != nullptr) {
        as<Data>(self).size = static_cast<Py_ssize_t>(size);
    }
    return self;
}

int lend_data(PyObject* self, Py_buffer* view, int flags) {
    return PyBuffer_FillInfo(view, self, as<Data>(self).object, as<Data>(self).size, 0, flags);
}

}  // namespace

int to_home(PyObject* given, void* out) {
    if (PyObject_TypeCheck(given, segment_type) == 0) {
        PyErr_SetString(PyExc_TypeError, "a segment is needed");
        return 0;
    }
    *static_cast<Home**>(out) = as<Segment>(given).home;
    return 1;
}

void free_handle(PyObject* self) {
    Home* home = as<Handle<void>>(self).home;
    free_object(self);
    if (home != nullptr && --home->users == 0 && home->holds == 0) {
        xmp_segment* segment = home->segment;
        homes().erase(segment);
        close(segment);
    }
}

bool add_segment(PyObject* module) {
    static PyMethodDef methods[] = {
        method("linked", linked, METH_NOARGS), method("unlink", unlink, METH_O | METH_STATIC), {}};
    static PyMethodDef none[] = {{}};
    segment_type = add_type(module, "xmp._native.Segment", sizeof(Segment), methods,
                            {slot(Py_tp_new, open), slot(Py_tp_dealloc, free_handle)});
    return segment_type != nullptr &&
           add_type(module, "xmp._native.Data", sizeof(Data), none,
                    {slot(Py_tp_new, find_data), slot(Py_tp_dealloc, free_handle),
                     slot(Py_bf_getbuffer, lend_data)}) != nullptr;
}

}  // namespace python
