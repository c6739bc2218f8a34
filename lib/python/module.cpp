// The module xmp._native, its errors and its arguments.
#include "native.hpp"

#include <cmath>

namespace python {

PyObject* fail_with(const char* exception, const char* sentence) {
    PyObject* errors = PyImport_ImportModule("xmp._errors");
    PyObject* type = errors != nullptr ? PyObject_GetAttrString(errors, exception) : nullptr;
    if (type != nullptr) {
        PyErr_Format(type, "%s", sentence);
    }
    Py_XDECREF(type);
    Py_XDECREF(errors);
    return nullptr;
}

PyObject* fail(int result) {
    // Importing may run code that calls the library again.
    char sentence[1024];
    PyOS_snprintf(sentence, sizeof sentence, "%s", xmp_last_error());
    switch (result) {
        case interrupted:
            return nullptr;
        case EPIPE:
            return fail_with("ShutDown", sentence);
        case EOWNERDEAD:
            return fail_with("OwnerDied", sentence);
        case EPERM:
            return fail_with("NotOwner", sentence);
        case EDEADLK:
            return PyErr_Format(PyExc_RuntimeError, "%s", sentence);
        case ENOMEM:
            return PyErr_NoMemory();
        case EINVAL:
        case EMSGSIZE:
        case ENAMETOOLONG:
        case EOVERFLOW:
        case ERANGE:
            return PyErr_Format(PyExc_ValueError, "%s", sentence);
        default:
            if (PyObject* arguments =
                    Py_BuildValue("iN", result, PyUnicode_FromFormat("%s", sentence))) {
                PyErr_SetObject(PyExc_OSError, arguments);
                Py_DECREF(arguments);
            }
            return nullptr;
    }
}

int to_timeout(PyObject* given, void* out) {
    const double ns = given == Py_None ? HUGE_VAL : std::ceil(PyFloat_AsDouble(given) * 1e9);
    if (std::isnan(ns)) {
        PyErr_SetString(PyExc_ValueError, "the timeout is not a number");
    }
    if (PyErr_Occurred() != nullptr) {
        return 0;
    }
    *static_cast<uint64_t*>(out) = ns <= 0     ? 0
                                   : ns < 9e18 ? static_cast<uint64_t>(ns)
                                               : XMP_FOREVER;
    return 1;
}

int to_size(PyObject* given, void* out) {
    const Py_ssize_t size = PyNumber_AsSsize_t(given, nullptr);
    if (size < 0 && PyErr_Occurred() == nullptr) {
        PyErr_Format(PyExc_ValueError, "a size or a count cannot be negative, as %zd is", size);
    }
    *static_cast<size_t*>(out) = static_cast<size_t>(size);
    return size >= 0 ? 1 : 0;
}

void free_object(PyObject* self) {
    PyTypeObject* type = Py_TYPE(self);
    reinterpret_cast<freefunc>(PyType_GetSlot(type, Py_tp_free))(self);
    Py_DECREF(reinterpret_cast<PyObject*>(type));
}

PyTypeObject* add_type(PyObject* module, const char* name, size_t size, PyMethodDef* methods,
                       std::initializer_list<PyType_Slot> slots) {
    PyType_Slot all[8] = {{Py_tp_methods, methods}};
    std::ranges::copy(slots, all + 1);
    const bool is_open = std::ranges::count(slots, Py_tp_new, &PyType_Slot::slot) != 0;
    const unsigned long flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE |
                                (is_open ? Py_TPFLAGS_BASETYPE : Py_TPFLAGS_DISALLOW_INSTANTIATION);
    PyType_Spec spec{name, static_cast<int>(size), 0, static_cast<unsigned>(flags), all};
    auto* type = reinterpret_cast<PyTypeObject*>(PyType_FromSpec(&spec));
    return type != nullptr && PyModule_AddType(module, type) == 0 ? type : nullptr;
}

}  // namespace python

PyMODINIT_FUNC PyInit__native() {  // NOLINT(bugprone-reserved-identifier)
    using namespace python;
    static PyModuleDef definition{
        PyModuleDef_HEAD_INIT, "xmp._native", "The calls of <xmp/xmp.h>.", -1, {}, {}, {}, {}, {}};
    PyObject* module = PyModule_Create(&definition);
    const bool whole = module != nullptr && add_segment(module) && add_locks(module) &&
                       add_barrier(module) && add_queue(module) && add_map(module) &&
                       add_watch(module) &&
                       PyModule_AddIntConstant(module, "LINE", XMP_CACHE_LINE) == 0 &&
                       PyModule_AddIntConstant(module, "VERSION", XMP_LIBRARY_VERSION) == 0;
    if (!whole) {
        Py_CLEAR(module);
    }
    return module;
}
