/* Failure reports. Each function records this thread's message and returns the status. */
#ifndef OMSHM_BASE_ERROR_H
#define OMSHM_BASE_ERROR_H

#include "base/status.h"

/* `name` is the segment's, or NULL. Keeps errno. */
void omi_explain(const char *name, const char *format, ...)
    __attribute__((cold, format(printf, 2, 3)));

/* A macro, so that the compiler and the analyser see which status comes back. */
#define FAIL(status, name, ...) (omi_explain(name, __VA_ARGS__), (status))

/* For failures as usual as a miss in a cache: a constant text of one line, and no formatting. */
void omi_explain_briefly(const char *name, const char *text);
#define FAIL_BRIEFLY(status, name, text) (omi_explain_briefly(name, "" text), (status))

/* Reports errno as the reason why `action` failed. */
omi_status omi_explain_errno(const char *name, const char *action) __attribute__((cold));

static inline omi_status fail_errno(const char *name, const char *action)
{
    omi_status status = omi_explain_errno(name, action);
    return status < 0 ? status : OMSHM_ESYS;
}

static inline omi_status fail_null(const char *argument)
{
    return FAIL(OMSHM_EINVAL, NULL, "the argument '%s' is NULL", argument);
}

static inline omi_status verify_known_flags(unsigned flags, unsigned known)
{
    return (flags & ~known) == 0 ? OMSHM_OK
                                 : FAIL(OMSHM_EINVAL, NULL,
                                        "the flags 0x%x are unknown to this call", flags & ~known);
}

/* Where a batch counts its elements, starting from 0: the caller's `done`, or else `ignored`. */
static inline size_t *batch_begin(size_t *done, size_t *ignored)
{
    done = done != NULL ? done : ignored;
    *done = 0;
    return done;
}

#endif
