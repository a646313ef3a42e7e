#include "walk.h"

#define MOST_BYTES ((size_t)64 << 20)
#define LONGEST_INLINE 4096 /* of a str or bytes; `parts_of` may shorten a longer one */
#define MOST_PLAIN_VALUES 256

/*
 * Each value is a tag, a number and any bytes that the number counts, so no description is the
 * beginning of another. Anything but a scalar or a tuple is written as its place in `queue`, and
 * its contents follow when its turn comes. So shared parts, cycles and long chains cost one visit.
 */
struct description {
    char *bytes;
    size_t size, room;
    PyObject *queue;  /* a list, or NULL */
    PyObject *places; /* a dict from each address in the queue to its place */
};

static bool write_token(struct description *out, char tag, uint64_t number, const void *bytes)
{
    size_t size = bytes != NULL ? number : 0;
    size_t needed = out->size + size + 11;
    if (needed > MOST_BYTES) {
        PyErr_SetString(PyExc_ValueError, "it is too large to compare");
        return false;
    }
    if (out->bytes == NULL || needed > out->room) {
        char *larger = PyMem_Realloc(out->bytes, out->room = 2 * needed + 128);
        if (larger == NULL)
            return PyErr_NoMemory() != NULL;
        out->bytes = larger;
    }
    out->bytes[out->size++] = tag;
    do
        out->bytes[out->size++] = (char)(number % 128 | (number >= 128 ? 128 : 0));
    while ((number /= 128) != 0);
    if (size != 0)
        memcpy(out->bytes + out->size, bytes, size);
    out->size += size;
    return true;
}

static bool write_reference(struct description *out, PyObject *value)
{
    if ((out->queue == NULL && (out->queue = PyList_New(0)) == NULL) ||
        (out->places == NULL && (out->places = PyDict_New()) == NULL))
        return false;
    PyObject *address = PyLong_FromVoidPtr(value);
    PyObject *known = address != NULL ? PyDict_GetItem(out->places, address) : NULL;
    Py_ssize_t place = known != NULL ? PyLong_AsSsize_t(known) : PyList_Size(out->queue);
    PyObject *fresh = address != NULL && known == NULL ? PyLong_FromSsize_t(place) : NULL;
    bool is_queued = known != NULL || (fresh != NULL && PyList_Append(out->queue, value) == 0 &&
                                       PyDict_SetItem(out->places, address, fresh) == 0);
    Py_XDECREF(fresh);
    Py_XDECREF(address);
    return is_queued && write_token(out, '@', (uint64_t)place, NULL);
}

static bool write_value(struct description *out, PyObject *value);

/* A collection can run code that changes a list, so each item is fetched anew, and held. */
/* NOLINTNEXTLINE(misc-no-recursion): Python's own limit bounds it */
static bool write_items(struct description *out, char tag, PyObject *sequence)
{
    Py_ssize_t count = PySequence_Size(sequence);
    if (!write_token(out, tag, (uint64_t)count, NULL) ||
        Py_EnterRecursiveCall(" in nested tuples") != 0)
        return false;
    bool is_written = true;
    for (Py_ssize_t i = 0; i < count && is_written; i++) {
        PyObject *item = PySequence_GetItem(sequence, i);
        is_written = item != NULL && write_value(out, item);
        Py_XDECREF(item);
    }
    Py_LeaveRecursiveCall();
    return is_written;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static bool write_value(struct description *out, PyObject *value)
{
    if (value == Py_None || PyBool_Check(value))
        return write_token(out, 'c', value == Py_None ? 2 : value == Py_True, NULL);
    if (PyTuple_CheckExact(value))
        return write_items(out, '(', value);
    if (PyFloat_CheckExact(value))
        return write_token(out, 'f', sizeof(double), &(double){PyFloat_AsDouble(value)});
    if (PyLong_CheckExact(value)) {
        int overflow;
        long long number = PyLong_AsLongLongAndOverflow(value, &overflow);
        if (overflow == 0)
            return write_token(out, 'i', (uint64_t)number, NULL);
    } else if (PyBytes_CheckExact(value) && PyBytes_Size(value) <= LONGEST_INLINE) {
        return write_token(out, 'b', (uint64_t)PyBytes_Size(value), PyBytes_AsString(value));
    } else if (PyUnicode_CheckExact(value) && PyUnicode_GetLength(value) <= LONGEST_INLINE) {
        Py_ssize_t size;
        const char *text = PyUnicode_AsUTF8AndSize(value, &size);
        if (text != NULL)
            return write_token(out, 's', (uint64_t)size, text);
        PyErr_Clear(); /* it has a surrogate */
    }
    return write_reference(out, value);
}

static bool write_entries(struct description *out, PyObject *dict)
{
    bool is_written = true;
    PyObject *key;
    PyObject *value;
    for (Py_ssize_t at = 0; is_written && PyDict_Next(dict, &at, &key, &value);) {
        Py_INCREF(key);
        Py_INCREF(value);
        is_written =
            write_token(out, ':', 0, NULL) && write_value(out, key) && write_value(out, value);
        Py_DECREF(value);
        Py_DECREF(key);
    }
    return is_written && write_token(out, '}', 0, NULL);
}

/* The members of a set in their order, if they are all str or all int; else NULL, perhaps with an
 * error. */
static PyObject *sorted_members(PyObject *set)
{
    PyObject *members = PySequence_List(set);
    bool are_str = true;
    bool are_int = true;
    for (Py_ssize_t i = 0; members != NULL && i < PyList_Size(members); i++) {
        are_str &= PyUnicode_CheckExact(PyList_GetItem(members, i));
        are_int &= PyLong_CheckExact(PyList_GetItem(members, i));
    }
    if (members != NULL && (!(are_str || are_int) || PyList_Sort(members) != 0))
        Py_CLEAR(members);
    return members;
}

static bool write_contents(struct description *out, PyObject *value, PyObject *parts_of)
{
    if (PyList_CheckExact(value))
        return write_items(out, '[', value);
    if (PyDict_CheckExact(value))
        return write_entries(out, value);
    PyObject *members = PyAnySet_CheckExact(value) ? sorted_members(value) : NULL;
    if (members != NULL || PyErr_Occurred() != NULL) {
        bool is_sorted =
            members != NULL && write_items(out, PyFrozenSet_CheckExact(value) ? 'z' : '{', members);
        Py_XDECREF(members);
        return is_sorted;
    }
    PyObject *parts = PyObject_CallFunctionObjArgs(parts_of, value, NULL);
    bool is_written = parts != NULL && write_token(out, 'o', 0, NULL) && write_value(out, parts);
    Py_XDECREF(parts);
    return is_written;
}

PyObject *walk_describe(PyObject *module, PyObject *const *given, Py_ssize_t count)
{
    (void)module;
    if (count < 2 || count > 4)
        return PyErr_Format(PyExc_TypeError, "wrong number of arguments");
    Py_ssize_t most = count > 2 ? PyLong_AsSsize_t(given[2]) : PY_SSIZE_T_MAX;
    struct description out = {.queue = count > 3 ? Py_NewRef(given[3]) : NULL};
    bool is_written = most >= 0 && write_value(&out, given[0]);
    for (Py_ssize_t i = 0;
         is_written && out.queue != NULL && i < most && i < PyList_Size(out.queue); i++)
        is_written = write_contents(&out, PyList_GetItem(out.queue, i), given[1]);
    PyObject *bytes =
        is_written ? PyBytes_FromStringAndSize(out.bytes, (Py_ssize_t)out.size) : NULL;
    PyMem_Free(out.bytes);
    Py_XDECREF(out.places);
    Py_XDECREF(out.queue);
    return bytes;
}

/* NOLINTNEXTLINE(misc-no-recursion): *left bounds it */
static bool is_plain(PyObject *value, int *left)
{
    if (--*left < 0)
        return false;
    bool is_tuple = PyTuple_CheckExact(value);
    if (is_tuple || PyList_CheckExact(value)) {
        for (Py_ssize_t i = 0; i < Py_SIZE(value); i++)
            if (!is_plain(is_tuple ? PyTuple_GetItem(value, i) : PyList_GetItem(value, i), left))
                return false;
        return true;
    }
    if (PyDict_CheckExact(value)) {
        PyObject *key;
        PyObject *item;
        for (Py_ssize_t at = 0; PyDict_Next(value, &at, &key, &item);)
            if (!is_plain(key, left) || !is_plain(item, left))
                return false;
        return true;
    }
    return PyUnicode_CheckExact(value) || PyLong_CheckExact(value) || PyFloat_CheckExact(value) ||
           PyBytes_CheckExact(value) || PyBool_Check(value) || value == Py_None;
}

PyObject *walk_is_plain(PyObject *module, PyObject *value)
{
    (void)module;
    return PyBool_FromLong(is_plain(value, &(int){MOST_PLAIN_VALUES}));
}
