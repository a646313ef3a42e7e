/* Attaching and detaching, and carrying attachments across fork. */
#include "base/error.h"
#include "engine/draft.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "list/dispatch.h"
#include "segment/liveness.h"
#include "segment/mapping.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#define KNOWN_FLAGS (OMSHM_CREATE | OMSHM_EXCL | OMSHM_READONLY | OMSHM_POPULATE)

static pthread_once_t setup_once = PTHREAD_ONCE_INIT;
static int setup_errno;

/*
 * A read section passes to the child. The parent must not end its own before the child has shown
 * that in a slot, so it waits until the child closes this pipe. Under the process mutex.
 */
static int handover[2];

/* In this order because a retiring thread never holds the process mutex while inside liburcu. */
static void before_fork(void)
{
    int saved = errno;
    urcu_bp_before_fork();
    omi_process_lock();
    if (!omi_thread_is_reading() || pipe2(handover, O_CLOEXEC) != 0)
        handover[0] = handover[1] = -1;
    errno = saved;
}

static void after_fork_in_parent(void)
{
    int from_child = handover[0];
    if (from_child >= 0)
        omi_close(handover[1]);
    omi_process_unlock();
    urcu_bp_after_fork_parent();
    if (from_child >= 0) {
        omi_await_end(from_child);
        omi_close(from_child);
    }
}

/* The token is taken at once, while the child still has the parent's privileges. */
static void after_fork_in_child(void)
{
    int saved = errno;
    urcu_bp_after_fork_child();
    for (omshm *om = omi_attachments(); om != NULL; om = om->next) {
        omi_views_after_fork(om);
        omi_token_take(om); /* on failure the first update tries again, and reports */
    }
    omi_registry_after_fork();
    for (int end = 0; end < 2 && handover[0] >= 0; end++)
        omi_close(handover[end]);
    omi_process_unlock();
    errno = saved;
}

static void set_up_process(void)
{
    omi_dispatch_setup();
    setup_errno = !omi_registry_setup()
                      ? EAGAIN
                      : pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

static omi_status verify_flags(unsigned flags)
{
    if ((flags & ~KNOWN_FLAGS) != 0)
        return FAIL(OMSHM_EINVAL, NULL, "the flags 0x%x are unknown", flags & ~KNOWN_FLAGS);
    if ((flags & OMSHM_EXCL) && !(flags & OMSHM_CREATE))
        return FAIL(OMSHM_EINVAL, NULL, "OMSHM_EXCL needs OMSHM_CREATE");
    if ((flags & OMSHM_CREATE) && (flags & OMSHM_READONLY))
        return FAIL(OMSHM_EINVAL, NULL, "OMSHM_CREATE and OMSHM_READONLY exclude each other");
    return OMSHM_OK;
}

static omi_status open_or_create(omshm *om, const omshm_options *options, struct stat *found)
{
    omi_status status = om->flags & OMSHM_EXCL ? OMSHM_ENOENT : omi_object_open(&om->object, found);
    while (status == OMSHM_ENOENT && (om->flags & OMSHM_CREATE)) {
        status = omi_create(name_of(om), om->flags, options);
        if (status == OMSHM_OK || (status == OMSHM_EEXIST && !(om->flags & OMSHM_EXCL)))
            status = omi_object_open(&om->object, found);
    }
    /* Anyone can take a name first. Only a program that merely attaches expects a stranger's. */
    if (status == OMSHM_OK && (om->flags & OMSHM_CREATE) && (found->st_mode & S_IWOTH) &&
        found->st_uid != geteuid())
        return FAIL(OMSHM_EACCES, name_of(om),
                    "it belongs to user %u and everyone may write to it, so it may have been "
                    "planted; remove it, or attach without OMSHM_CREATE if you trust it",
                    (unsigned)found->st_uid);
    return status;
}

static omi_status read_identity(omshm *om)
{
    ssize_t got = omi_read_at(om->object.fd, &om->identity, sizeof om->identity, 0);
    if (got < 0)
        return fail_errno(name_of(om), "read its header");
    if ((size_t)got < sizeof om->identity)
        return FAIL(OMSHM_ECORRUPT, name_of(om),
                    "the object has only %zd bytes: it is truncated, or not an omshm segment", got);
    return omi_identity_verify(&om->identity, name_of(om));
}

static omi_status attach(omshm *om, const omshm_options *options)
{
    struct stat found;
    omi_status status = open_or_create(om, options, &found);
    if (status == OMSHM_OK)
        status = read_identity(om);
    if (status == OMSHM_OK)
        status = omi_base_map(om);
    if (status == OMSHM_OK)
        status = omi_view_refresh(om);
    if (status != OMSHM_OK)
        return status;
    omi_process_lock();
    status = omi_token_take(om);
    if (status == OMSHM_OK)
        omi_attachments_add(om);
    omi_process_unlock();
    return status == OMSHM_OK && om->object.writable ? omi_reap(om, REAP_UPDATERS) : status;
}

int omshm_open(const char *name, unsigned flags, const omshm_options *options, omshm **om)
{
    if (om == NULL)
        return fail_null("om");
    *om = NULL;
    omshm_options resolved;
    omi_status status = verify_flags(flags);
    if (status == OMSHM_OK)
        status = omi_options_read(options, &resolved);
    if (status != OMSHM_OK)
        return status;
    omi_options_complete(&resolved);
    pthread_once(&setup_once, set_up_process);
    if (setup_errno != 0) {
        errno = setup_errno;
        return fail_errno(NULL, "install the library's thread and fork handlers");
    }
    omshm *made = calloc(1, sizeof *made);
    if (made == NULL)
        return fail_errno(NULL, "allocate an attachment");
    /* liburcu aborts if it cannot map its table, so let it do that before the segment is mapped. */
    urcu_bp_register_thread();
    made->flags = flags;
    made->lock_timeout_ms = resolved.lock_timeout_ms;
    status = omi_object_init(&made->object, name, !(flags & OMSHM_READONLY));
    if (status == OMSHM_OK)
        status = attach(made, &resolved);
    if (status == OMSHM_OK)
        *om = made;
    else
        omshm_close(made);
    return status;
}

void omshm_close(omshm *om)
{
    if (om == NULL)
        return;
    int saved = errno;
    omi_process_lock();
    omi_attachments_remove(om);
    omi_unregister_writers(om);
    omi_token_drop(om);
    omi_process_unlock();
    omi_views_close(om);
    omi_object_close(&om->object);
    free(om);
    errno = saved;
}
