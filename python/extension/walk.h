/* The two walks over Python's objects that would be too slow in Python. See omshm/_core.pyi. */
#ifndef OMSHM_PYTHON_WALK_H
#define OMSHM_PYTHON_WALK_H

#include "call.h"

PyObject *walk_describe(PyObject *module, PyObject *const *given, Py_ssize_t count);
PyObject *walk_is_plain(PyObject *module, PyObject *value);

#endif
