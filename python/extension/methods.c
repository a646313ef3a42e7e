#include "methods.h"

#include "convert.h"

#define SCAN_MAX 64U

/* Begins a method that has METH_FASTCALL. */
#define METHOD(name) static PyObject *name(PyObject *self, PyObject *const *given, Py_ssize_t count)

/* Returns the library's status, or RAISED. */
static int run(PyObject *self, struct call *call, enum operation operation, const char *form,
               PyObject *const *given, Py_ssize_t count)
{
    return call_parse(call, operation, form, given, count) ? call_make((struct segment *)self, call)
                                                           : RAISED;
}

/* ---- Items ---- */

Py_ssize_t segment_length(PyObject *self)
{
    struct call call;
    int status = run(self, &call, LENGTH, "", NULL, 0);
    if (status != OMSHM_OK)
        raise_status(status);
    return status == OMSHM_OK ? (Py_ssize_t)call.value : -1;
}

PyObject *segment_subscript(PyObject *self, PyObject *item)
{
    struct call call;
    return record_from(run(self, &call, READ, "h", &item, 1), &call.record);
}

static int delete_item(PyObject *self, PyObject *item)
{
    struct call call;
    if (!PyTuple_CheckExact(item) || PyTuple_Size(item) != 2)
        return run(self, &call, DELETE, "h", &item, 1);
    PyObject *given[] = {PyTuple_GetItem(item, 0), PyTuple_GetItem(item, 1)};
    return run(self, &call, COUNT_AND_DELETE, "hf", given, 2);
}

int segment_assign(PyObject *self, PyObject *item, PyObject *value)
{
    struct call call;
    int status = value != NULL ? run(self, &call, SET, "hv", (PyObject *[]){item, value}, 2)
                               : delete_item(self, item);
    if (status != OMSHM_OK)
        raise_status(status);
    return status == OMSHM_OK ? 0 : -1;
}

METHOD(put)
{
    struct call call;
    int status = run(self, &call, PUT, "akdvfT", given, count);
    return status == OMSHM_EDUPKEY ? PyLong_FromLong(0) : word_from(status, &call.handle);
}

static PyObject *record_or_none_from(int status, omshm_record *record)
{
    if (status != OMSHM_ENOKEY && status != OMSHM_ESTALE && status != OMSHM_ECHANGED)
        return record_from(status, record);
    omshm_record_free(record);
    return Py_NewRef(Py_None);
}

METHOD(lookup)
{
    struct call call;
    return record_or_none_from(run(self, &call, LOOKUP, "kf", given, count), &call.record);
}

METHOD(extract)
{
    struct call call;
    return record_or_none_from(run(self, &call, EXTRACT, "hV", given, count), &call.record);
}

METHOD(write_data)
{
    struct call call;
    return none_from(run(self, &call, WRITE, "hd", given, count));
}

/* Whatever has used up its time, a take has found nothing that it could take. */
static PyObject *append_taken(int status, struct call *call)
{
    if (status == OMSHM_EEMPTY && call->timeout > 0) { /* the library knows only the last slice */
        char text[64];
        (void)snprintf(text, sizeof text, "no job came within %g s", call->timeout);
        omshm_record_free(&call->record);
        return raise_with(status, text);
    }
    PyObject *record = record_from(
        status == OMSHM_ETIMEDOUT || status == OMSHM_EINTR ? OMSHM_EEMPTY : status, &call->record);
    bool is_held = record != NULL && PyList_Append(call->list, record) == 0;
    Py_XDECREF(record);
    return is_held ? Py_NewRef(Py_None) : NULL;
}

METHOD(take)
{
    struct call call;
    return append_taken(run(self, &call, TAKE, "lft", given, count), &call);
}

METHOD(release)
{
    struct call call;
    return none_from(run(self, &call, RELEASE, "ht", given, count));
}

/* For one item with so many bytes, which must be able to fit. */
METHOD(wait_room)
{
    struct call call;
    return none_from(run(self, &call, WAIT_ROOM, "vt", given, count));
}

METHOD(move)
{
    struct call call;
    return none_from(run(self, &call, MOVE, "haf", given, count));
}

METHOD(order)
{
    struct call call;
    int status = run(self, &call, ORDER, "ha", given, count);
    return status == OMSHM_OK ? PyLong_FromLong(call.cmp) : raise_status(status);
}

METHOD(neighbour)
{
    struct call call;
    return word_from(run(self, &call, NEIGHBOUR, "af", given, count), &call.handle);
}

METHOD(front)
{
    struct call call;
    omshm_entry entries[SCAN_MAX];
    if (!call_parse(&call, FRONT, "", given, count))
        return NULL;
    call.entries = entries;
    call.count = SCAN_MAX;
    int status = call_make((struct segment *)self, &call);
    return entries_from(status, entries, call.count);
}

/* It keeps the GIL, which guards the cursor, and so rather finds nothing than waits for a lock. */
METHOD(sweep)
{
    struct segment *segment = (struct segment *)self;
    struct call call;
    omshm_entry entries[SCAN_MAX];
    if (!call_parse(&call, FRONT, "f", given, count) || !segment_is_open(segment))
        return NULL;
    if (call.flags != 0) {
        omshm_cursor_close(segment->sweep);
        segment->sweep = NULL;
    }
    size_t found = 0;
    int status = segment->sweep != NULL
                     ? OMSHM_OK
                     : omshm_cursor_open(segment->om, OMSHM_HEAD, &segment->sweep);
    if (status == OMSHM_OK)
        status = omshm_cursor_read(segment->sweep, entries, SCAN_MAX, &found);
    return entries_from(status == OMSHM_ETIMEDOUT || status == OMSHM_ENOSPC ? OMSHM_OK : status,
                        entries, found);
}

METHOD(copy)
{
    struct call call;
    int status = run(self, &call, COPY, "", given, count);
    PyObject *result = entries_from(status, call.entries, call.count);
    free(call.entries);
    return result;
}

/* ---- Priority queues ---- */

METHOD(queue_open)
{
    struct call call;
    return word_from(run(self, &call, QUEUE_OPEN, "k", given, count), &call.handle);
}

METHOD(queue_put)
{
    struct call call;
    return none_from(run(self, &call, QUEUE_PUT, "hvdT", given, count));
}

METHOD(queue_borrow)
{
    struct call call;
    return append_taken(run(self, &call, QUEUE_BORROW, "lht", given, count), &call);
}

METHOD(queue_put_back)
{
    struct call call;
    return none_from(run(self, &call, QUEUE_PUT_BACK, "hvad", given, count));
}

METHOD(queue_length)
{
    struct call call;
    return word_from(run(self, &call, QUEUE_LENGTH, "h", given, count), &call.value);
}

/* ---- The segment ---- */

METHOD(add_to_counter)
{
    struct call call;
    return word_from(run(self, &call, COUNT, "fv", given, count), &call.value);
}

static PyObject *stats(PyObject *self, PyObject *unused)
{
    (void)unused;
    const struct segment *segment = (struct segment *)self;
    omshm_stats all = OMSHM_STATS_INIT;
    int status = segment_is_open(segment) ? omshm_stat(segment->om, &all) : RAISED;
    if (status != OMSHM_OK)
        return raise_status(status);
#define FIELD(name) #name, all.name
    return Py_BuildValue("{sksksksk}", FIELD(created_ms), FIELD(max_capacity), FIELD(max_bytes),
                         FIELD(queue_pops));
}

static PyObject *close_segment(PyObject *self, PyObject *unused)
{
    (void)unused;
    segment_close((struct segment *)self);
    return Py_NewRef(Py_None);
}

PyMethodDef segment_methods[] = {{"put", FAST(put)},
                                 {"lookup", FAST(lookup)},
                                 {"extract", FAST(extract)},
                                 {"write", FAST(write_data)},
                                 {"take", FAST(take)},
                                 {"release", FAST(release)},
                                 {"wait_room", FAST(wait_room)},
                                 {"move", FAST(move)},
                                 {"order", FAST(order)},
                                 {"neighbour", FAST(neighbour)},
                                 {"front", FAST(front)},
                                 {"sweep", FAST(sweep)},
                                 {"copy", FAST(copy)},
                                 {"queue_open", FAST(queue_open)},
                                 {"queue_put", FAST(queue_put)},
                                 {"queue_borrow", FAST(queue_borrow)},
                                 {"queue_put_back", FAST(queue_put_back)},
                                 {"queue_length", FAST(queue_length)},
                                 {"count", FAST(add_to_counter)},
                                 {"stats", stats, METH_NOARGS, NULL},
                                 {"close", close_segment, METH_NOARGS, NULL},
                                 {NULL, NULL, 0, NULL}};
