#include "call.h"

#include <time.h>
#include <unistd.h>

/* A waiter looks so often for a signal that another thread has received, and for a close. */
#define SLICE_MS 100

/* A call that must not block still outwaits a lock's holder that has only lost its processor. */
#define NONBLOCKING_LOCK_SECONDS 1.0

/* An item without a key or data needs no records, so a plain segment can hold it. */
static int put(omshm *om, struct call *call)
{
    if (call->key.size != 0 || call->data.size != 0)
        return omshm_put(om, call->anchor, call->key, call->data, call->value, call->flags,
                         &call->handle);
    return call->flags & OMSHM_AFTER
               ? omshm_insert_after(om, call->anchor, call->value, &call->handle)
               : omshm_insert_before(om, call->anchor, call->value, &call->handle);
}

/* One call, so that neither a close nor a signal handler can come between the two. */
static int count_and_delete(omshm *om, const struct call *call)
{
    int status = omshm_count(om, call->flags, 1, NULL);
    if (status == OMSHM_OK && (status = omshm_delete(om, call->handle)) != OMSHM_OK)
        (void)omshm_count(om, call->flags, UINT64_MAX, NULL);
    return status;
}

static int borrow(omshm *om, struct call *call, int timeout_ms)
{
    omshm_element element = {0, 0};
    int status = omshm_queue_borrow(om, call->handle, timeout_ms, &element, &call->record);
    call->record.item = element.value;
    return status;
}

/* It touches no Python object. A call that fails has changed nothing, so it can be repeated. */
static int attempt(const struct segment *segment, struct call *call, int timeout_ms)
{
    omshm *om = segment->om;
    switch (call->operation) {
    case PUT:
        return put(om, call);
    case LOOKUP:
        return call->key.size <= OMSHM_KEY_MAX
                   ? omshm_lookup(om, call->key, call->flags, &call->record)
                   : OMSHM_ENOKEY;
    case READ:
        call->record.item = call->handle;
        return segment->has_records ? omshm_read(om, call->handle, &call->record)
                                    : omshm_get(om, call->handle, &call->record.value);
    case WRITE:
        return omshm_write(om, call->handle, call->data);
    case SET:
        return omshm_set(om, call->handle, call->value);
    case DELETE:
        return omshm_delete(om, call->handle);
    case COUNT_AND_DELETE:
        return count_and_delete(om, call);
    case EXTRACT:
        return omshm_extract(om, call->handle, call->has_value ? &call->value : NULL,
                             &call->record);
    case TAKE:
        return omshm_take(om, call->flags, timeout_ms, &call->record);
    case RELEASE:
        return omshm_release(om, call->handle);
    case WAIT_ROOM:
        return omshm_wait_room(om, 1, call->value, timeout_ms);
    case MOVE:
        return call->flags & OMSHM_AFTER ? omshm_move_after(om, call->handle, call->anchor)
                                         : omshm_move_before(om, call->handle, call->anchor);
    case ORDER:
        return omshm_order(om, call->handle, call->anchor, &call->cmp);
    case NEIGHBOUR:
        return call->flags & OMSHM_AFTER ? omshm_next(om, call->anchor, &call->handle)
                                         : omshm_prev(om, call->anchor, &call->handle);
    case LENGTH:
        return omshm_length(om, &call->value);
    case COUNT:
        return omshm_count(om, call->flags, call->value, &call->value);
    case FRONT:
        return omshm_scan(om, OMSHM_HEAD, call->entries, call->count, &call->count);
    case COPY:
        return omshm_copy(om, &call->entries, &call->count);
    case QUEUE_OPEN:
        return omshm_queue_open(om, call->key.data, 1, OMSHM_QUEUE_BYTES, &call->handle);
    case QUEUE_PUT:
        return omshm_queue_put(om, call->handle, call->value, call->data);
    case QUEUE_BORROW:
        return borrow(om, call, timeout_ms);
    case QUEUE_PUT_BACK:
        return omshm_queue_put_back(om, call->handle, (omshm_element){call->value, call->anchor},
                                    call->data);
    case QUEUE_LENGTH:
        return omshm_queue_length(om, call->handle, &call->value);
    }
    return OMSHM_EINVAL;
}

static double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void forget_waiters_of_parent(struct segment *segment)
{
    pid_t self = getpid();
    if (segment->waiters_pid != self)
        segment->waiters = 0;
    segment->waiters_pid = self;
}

/* If the interpreter is exiting, the thread never returns from here, and holds no lock by then. */
static int attempt_without_gil(struct segment *segment, struct call *call, int timeout_ms)
{
    forget_waiters_of_parent(segment);
    segment->waiters++;
    PyThreadState *state = PyEval_SaveThread();
    int status = attempt(segment, call, timeout_ms);
    PyEval_RestoreThread(state);
    segment->waiters--;
    if (segment->is_closed)
        segment_close(segment);
    return status;
}

static bool is_worth_a_wait(const struct call *call, int status)
{
    return status == OMSHM_ETIMEDOUT || status == OMSHM_EINTR ||
           (status == (call->operation == WAIT_ROOM ? OMSHM_EFULL : OMSHM_EEMPTY) &&
            call->timeout > 0);
}

static int keep_waiting(struct segment *segment, struct call *call, int status)
{
    double deadline =
        seconds_now() + (call->timeout > 0 ? call->timeout : NONBLOCKING_LOCK_SECONDS);
    while (is_worth_a_wait(call, status)) {
        if (PyErr_CheckSignals() != 0 || !segment_is_open(segment))
            return RAISED;
        double left_ms = (deadline - seconds_now()) * 1000;
        if (left_ms <= 0)
            break;
        int slice_ms = left_ms < SLICE_MS ? (int)left_ms + 1 : SLICE_MS;
        status = attempt_without_gil(segment, call, call->timeout > 0 ? slice_ms : 0);
    }
    return status;
}

int call_make(struct segment *segment, struct call *call)
{
    if (!segment_is_open(segment))
        return RAISED;
    int status = attempt(segment, call, 0);
    return is_worth_a_wait(call, status) ? keep_waiting(segment, call, status) : status;
}

bool segment_is_open(const struct segment *segment)
{
    if (segment->is_closed)
        PyErr_SetString(PyExc_ValueError, "this omshm object has been closed");
    return !segment->is_closed;
}

void segment_close(struct segment *segment)
{
    segment->is_closed = true;
    forget_waiters_of_parent(segment);
    if (segment->waiters == 0) {
        omshm_cursor_close(segment->sweep);
        segment->sweep = NULL;
        omshm_close(segment->om);
        segment->om = NULL;
    }
}

PyObject *raise_with(int status, const char *text)
{
    PyObject *message = PyBytes_FromString(text);
    PyObject *errors = message != NULL ? PyImport_ImportModule("omshm._errors") : NULL;
    PyObject *error =
        errors != NULL ? PyObject_CallMethod(errors, "from_status", "iO", status, message) : NULL;
    if (error != NULL)
        PyErr_SetObject((PyObject *)Py_TYPE(error), error);
    Py_XDECREF(error);
    Py_XDECREF(errors);
    Py_XDECREF(message);
    return NULL;
}
