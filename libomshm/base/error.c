#include "base/error.h"

#include "base/compiler.h"

#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MESSAGE_BYTES 640

/*
 * The message is on the heap because the library's thread-local block must stay small enough for
 * the space that the loader keeps for dlopen().
 */
static pthread_key_t message_key;
static pthread_once_t message_once = PTHREAD_ONCE_INIT;
static bool message_key_made;
static THREAD_LOCAL bool message_lost;

static void make_message_key(void)
{
    message_key_made = pthread_key_create(&message_key, free) == 0;
}

static char *current_message(void)
{
    pthread_once(&message_once, make_message_key);
    return message_key_made ? pthread_getspecific(message_key) : NULL;
}

static char *message_buffer(void)
{
    char *message = current_message();
    if (message == NULL && message_key_made) {
        message = malloc(MESSAGE_BYTES);
        if (message != NULL && pthread_setspecific(message_key, message) != 0) {
            free(message);
            message = NULL;
        }
    }
    return message;
}

/* Returns where the rest goes, or NULL. A name takes under half of the room. */
static char *begin_message(const char *name, size_t *room)
{
    int saved = errno;
    char *message = message_buffer();
    errno = saved;
    message_lost = message == NULL;
    if (message == NULL)
        return NULL;
    char *rest = name != NULL ? stpcpy(stpcpy(stpcpy(message, "segment '"), name), "': ") : message;
    *room = MESSAGE_BYTES - (size_t)(rest - message);
    return rest;
}

void omi_explain(const char *name, const char *format, ...)
{
    size_t room;
    char *rest = begin_message(name, &room);
    if (rest == NULL)
        return;
    int saved = errno;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(rest, room, format, arguments);
    va_end(arguments);
    errno = saved;
}

void omi_explain_briefly(const char *name, const char *text)
{
    size_t room;
    char *rest = begin_message(name, &room);
    if (rest != NULL)
        stpcpy(rest, text);
}

static const char *describe_errno(int cause, char *text, size_t room)
{
#ifdef __GLIBC__ /* whose strerror_r() is not POSIX's */
    return strerror_r(cause, text, room);
#else
    return strerror_r(cause, text, room) == 0 ? text : "unknown error";
#endif
}

omi_status omi_explain_errno(const char *name, const char *action)
{
    int cause = errno;
    char text[128];
    omi_explain(name, "cannot %s: %s", action, describe_errno(cause, text, sizeof text));
    errno = cause;
    switch (cause) {
    case EACCES:
    case EPERM:
        return OMSHM_EACCES;
    case ENOSPC:
    case EDQUOT:
        return OMSHM_ENOSPC;
    case ENOMEM:
        return OMSHM_ENOMEM;
    default:
        return OMSHM_ESYS;
    }
}

const char *omshm_errmsg(void)
{
    if (message_lost)
        return "there was no memory to describe the failure";
    const char *message = current_message();
    return message != NULL ? message : "";
}

const char *omshm_strerror(int status)
{
    static const char *const names[] = {
        [-OMSHM_OK] = "success",
        [-OMSHM_EINVAL] = "invalid argument",
        [-OMSHM_ESTALE] = "stale handle",
        [-OMSHM_ENOENT] = "no such segment",
        [-OMSHM_EEXIST] = "segment exists",
        [-OMSHM_EACCES] = "permission denied",
        [-OMSHM_EREADONLY] = "read-only attachment",
        [-OMSHM_EFULL] = "maximum capacity reached",
        [-OMSHM_ENOSPC] = "shared memory is full",
        [-OMSHM_ENOMEM] = "out of memory or address space",
        [-OMSHM_EEMPTY] = "list is empty",
        [-OMSHM_ETIMEDOUT] = "timed out waiting for a lock",
        [-OMSHM_EBUSY] = "segment is busy",
        [-OMSHM_ECORRUPT] = "damaged or foreign data",
        [-OMSHM_EVERSION] = "the format of another release",
        [-OMSHM_ESYS] = "system error",
        [-OMSHM_EFEATURE] = "segment lacks the feature",
        [-OMSHM_ENOKEY] = "no such key",
        [-OMSHM_EDUPKEY] = "key exists",
        [-OMSHM_ECHANGED] = "value has changed",
        [-OMSHM_EINTR] = "interrupted by a signal",
        [-OMSHM_EUNLINKED] = "segment was unlinked",
        [-OMSHM_EABANDONED] = "a process died while changing the shared structure",
    };
    int count = (int)(sizeof names / sizeof *names);
    return status <= OMSHM_OK && status > -count ? names[-status] : "unknown status";
}

const char *omshm_version(void)
{
    return OMSHM_VERSION;
}
