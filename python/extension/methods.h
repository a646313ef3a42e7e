/* The methods of _core.Segment. omshm/_core.pyi says what each does. */
#ifndef OMSHM_PYTHON_METHODS_H
#define OMSHM_PYTHON_METHODS_H

#include "call.h"

#define FAST(function) (PyCFunction)(void (*)(void))(function), METH_FASTCALL, NULL

extern PyMethodDef segment_methods[];

Py_ssize_t segment_length(PyObject *self);
PyObject *segment_subscript(PyObject *self, PyObject *item);
int segment_assign(PyObject *self, PyObject *item, PyObject *value);

#endif
