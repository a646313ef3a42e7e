/* One call of the library on behalf of Python: made with the GIL, and waited for without it. */
#ifndef OMSHM_PYTHON_CALL_H
#define OMSHM_PYTHON_CALL_H

#include <Python.h>
#include <omshm/queue.h>
#include <stdbool.h>

/* The headers of Python 3.12 and later take no reference in these, which older ones need. */
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE
#undef Py_RETURN_NOTIMPLEMENTED

/* No status of the library: a Python exception is set. */
#define RAISED 1

/* The lock_timeout_ms of every attachment. A call keeps the GIL for so long behind a held lock. */
#define LOCK_PATIENCE_MS 20

/* _core.Segment. The GIL guards all fields. */
struct segment {
    PyObject base;
    omshm *om; /* or NULL; it stays open until the last waiter has left */
    bool is_closed;
    bool has_records;
    omshm_cursor *sweep; /* or NULL */
    unsigned waiters;    /* threads that are in the library without the GIL */
    pid_t waiters_pid;   /* their process; a forked child has none of them */
};

enum operation {
    PUT,
    LOOKUP,
    READ,
    WRITE,
    SET,
    DELETE,
    COUNT_AND_DELETE,
    EXTRACT,
    TAKE,
    RELEASE,
    WAIT_ROOM,
    MOVE,
    ORDER,
    NEIGHBOUR,
    LENGTH,
    COUNT,
    FRONT,
    COPY,
    QUEUE_OPEN,
    QUEUE_PUT,
    QUEUE_BORROW,
    QUEUE_PUT_BACK,
    QUEUE_LENGTH
};

/* The arguments and results of any call. */
struct call {
    enum operation operation;
    uint64_t handle;   /* of an item or a queue */
    omshm_item anchor; /* or the number of a put */
    omshm_bytes key, data;
    uint64_t value;
    bool has_value; /* for EXTRACT, which expects it */
    unsigned flags; /* or the number of a counter */
    double timeout; /* in seconds; may be infinite */
    PyObject *list; /* that a take appends its record to */

    omshm_record record;
    int cmp;
    omshm_entry *entries;
    size_t count;
};

/* Returns the library's status, or RAISED if a signal handler raised or the segment was closed. */
int call_make(struct segment *segment, struct call *call);

/* False, with ValueError, once it has been closed. */
bool segment_is_open(const struct segment *segment);

void segment_close(struct segment *segment);

/* Raises the exception that omshm._errors has for the status. Returns NULL. */
PyObject *raise_with(int status, const char *text);

/* For this thread's last failure. */
static inline PyObject *raise_status(int status)
{
    return status == RAISED ? NULL : raise_with(status, omshm_errmsg());
}

#endif
