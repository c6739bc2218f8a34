// The descriptors that asyncio waits on.
#include "native.hpp"

namespace python {
namespace {

using Watch = Handle<xmp_watch>;

PyObject* fileno(PyObject* self, PyObject* /*nothing*/) {
    return PyLong_FromLong(xmp_watch_fd(as<Watch>(self).object));
}

void free_watch(PyObject* self) {
    without_gil([&] { return xmp_watch_close(as<Watch>(self).object); });
    free_handle(self);
}

}  // namespace

PyTypeObject* watch_type = nullptr;

bool add_watch(PyObject* module) {
    static PyMethodDef methods[] = {method("fileno", fileno, METH_NOARGS),
                                    method("arm", plainly<Watch, xmp_watch_arm>, METH_NOARGS),
                                    {}};
    watch_type = add_type(module, "xmp._native.Watch", sizeof(Watch), methods,
                          {slot(Py_tp_dealloc, free_watch)});
    return watch_type != nullptr;
}

}  // namespace python
