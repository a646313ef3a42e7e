#include "engine/attach.h"

#include "base/error.h"
#include "base/system.h"
#include "engine/lock.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "engine/slots.h"
#include "engine/structure.h"
#include "engine/visit.h"
#include "segment/liveness.h"
#include "segment/object.h"
#include "segment/view.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* ---- Forks ---- */

static pthread_once_t setup_once = PTHREAD_ONCE_INIT;
static int setup_errno;
static _Atomic uint64_t forks;

/*
 * A read section passes to the child. The parent must not end its own before the child has shown
 * that in a slot, so it waits until the child closes this pipe. Under the process mutex.
 */
static int section_pipe[2];

/*
 * The shield is outermost, as liburcu and the process mutex restore the signal mask in either
 * order. The process mutex guards these two as well.
 */
static struct shield forker_shield;
static enum rcu_fork forker_rcu;

/* In this order because a retiring thread never holds the process mutex while inside liburcu. */
static void before_fork(void)
{
    int saved = errno;
    struct shield shield = omi_shield_up();
    enum rcu_fork rcu = omi_rcu_before_fork();
    omi_process_lock();
    forks++;
    forker_rcu = rcu;
    forker_shield = shield;
    if (!omi_thread_is_reading() || pipe2(section_pipe, O_CLOEXEC) != 0)
        section_pipe[0] = section_pipe[1] = -1;
    errno = saved;
}

static void after_fork_in_parent(void)
{
    struct shield shield = forker_shield;
    enum rcu_fork rcu = forker_rcu;
    int from_child = section_pipe[0];
    if (from_child >= 0)
        omi_close(section_pipe[1]);
    omi_process_unlock();
    omi_rcu_after_fork_in_parent(rcu);
    omi_shield_down(&shield);
    if (from_child >= 0) {
        omi_await_end(from_child);
        omi_close(from_child);
    }
}

/* The token is taken at once, while the child still has the parent's privileges. */
static void after_fork_in_child(void)
{
    int saved = errno;
    omi_rcu_after_fork_in_child(forker_rcu);
    for (omshm *om = omi_attachments(); om != NULL; om = om->next) {
        omi_views_after_fork(om);
        om->kept_slots = 0;
        omi_token_take(om); /* on failure the first update tries again, and reports */
    }
    omi_leases_after_fork();
    omi_registry_after_fork();
    for (int end = 0; end < 2 && section_pipe[0] >= 0; end++)
        omi_close(section_pipe[end]);
    omi_process_unlock();
    omi_shield_down(&forker_shield);
    errno = saved;
}

/* musl never unloads, and the shared library is linked with -z nodelete. */
#if defined(__GLIBC__) && !defined(OMSHM_SHARED_LIBRARY)
#pragma weak dladdr1 /* a program that lacks these two loads no plugins */
#pragma weak dlsym

/* The handlers must outlast dlclose() of a plugin that holds the static library. */
static __attribute__((constructor)) void stay_loaded(void)
{
    Dl_info symbol;
    struct link_map *module = NULL;
    if (dladdr1 == NULL || dlsym == NULL ||
        dladdr1(&setup_once, &symbol, (void **)&module, RTLD_DL_LINKMAP) == 0 ||
        module->l_name[0] == '\0')
        return;
    void *(*load)(const char *, int); /* naming dlopen() would make every static link warn */
    *(void **)&load = dlsym(RTLD_DEFAULT, "dlopen");
    if (load != NULL)
        load(module->l_name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}
#endif

uint64_t omi_forks(void)
{
    return forks;
}

static void set_up_process(void)
{
    setup_errno = !omi_registry_setup()
                      ? EAGAIN
                      : pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

/* Installs the handlers for fork and for the end of a thread, the first time that it is called. */
static omi_status install_handlers(void)
{
    pthread_once(&setup_once, set_up_process);
    if (setup_errno == 0)
        return OMSHM_OK;
    errno = setup_errno;
    return fail_errno(NULL, "install the library's thread and fork handlers");
}

/* ---- Attaching and detaching ---- */

static omi_status open_or_create(omshm *om, const struct blueprint *blueprint, struct stat *found)
{
    omi_status status = om->flags & OMSHM_EXCL ? OMSHM_ENOENT : omi_object_open(&om->object, found);
    while (status == OMSHM_ENOENT && (om->flags & OMSHM_CREATE)) {
        status = omi_create(name_of(om), om->flags, blueprint);
        if (status == OMSHM_OK || (status == OMSHM_EEXIST && !(om->flags & OMSHM_EXCL)))
            status = omi_object_open(&om->object, found);
    }
    if (status == OMSHM_OK && (om->flags & OMSHM_CREATE))
        status = omi_expect_trusted(&om->object, found, &blueprint->options);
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
    return OMSHM_OK;
}

/* Leaves the object open, and of no older format. */
static omi_status open_current(omshm *om, const struct blueprint *blueprint)
{
    for (unsigned tries = 0;; tries++) {
        struct stat found;
        omi_status status = open_or_create(om, blueprint, &found);
        if (status != OMSHM_OK || (status = read_identity(om)) != OMSHM_OK ||
            om->identity.magic != SEGMENT_MAGIC || om->identity.format - 1 >= SEGMENT_FORMAT - 1 ||
            blueprint->convert == NULL)
            return status;
        if (found.st_nlink == 0 && tries > 0)
            return FAIL(OMSHM_EVERSION, name_of(om),
                        "its name is a mount of an older release's file, which has been converted "
                        "or removed since; mount it again");
        if ((status = blueprint->convert(&om->object, blueprint)) != OMSHM_OK)
            return status;
        omi_object_close(&om->object);
    }
}

static omi_status verify_identity(omshm *om, const struct structure *const *known)
{
    bool knows_shape = omi_choose_structures(om, known, om->identity.features, om->identity.shape);
    omi_status status =
        omi_identity_verify(&om->identity, om->features, &om->geometry, name_of(om));
    return status == OMSHM_OK && !knows_shape
               ? FAIL(OMSHM_ECORRUPT, name_of(om), "its header describes an impossible layout")
               : status;
}

static omi_status attach(omshm *om, const struct blueprint *blueprint)
{
    omi_status status = open_current(om, blueprint);
    if (status == OMSHM_OK)
        status = verify_identity(om, blueprint->known);
    if (status == OMSHM_OK && (blueprint->features & ~om->features) != 0)
        status = omi_fail_feature(om, blueprint->features);
    if (status == OMSHM_OK)
        status = omi_base_map(om, om);
    if (status == OMSHM_OK)
        status = omi_view_refresh_eagerly(om);
    if (status != OMSHM_OK)
        return status;
    omi_process_lock();
    status = omi_token_take(om);
    if (status == OMSHM_OK)
        omi_attachments_add(om);
    omi_process_unlock();
    if (status == OMSHM_OK && om->object.writable)
        status = omi_reap(om, REAP_UPDATERS);

    return status;
}

omi_status omi_attach(const char *name, unsigned flags, const struct blueprint *blueprint,
                      omshm **om)
{
    omi_status status = install_handlers();
    if (status != OMSHM_OK)
        return status;
    omshm *made = calloc(1, sizeof *made);
    if (made == NULL)
        return fail_errno(NULL, "allocate an attachment");
    made->flags = flags;
    made->lock_timeout_ms = blueprint->options.lock_timeout_ms;
    status = omi_object_init(&made->object, name, !(flags & OMSHM_READONLY));
    if (status == OMSHM_OK)
        status = attach(made, blueprint);
    if (status == OMSHM_OK)
        *om = made;
    else
        omi_detach(made);
    return status;
}

static bool leave_slots(omshm *om, omshm *twin)
{
    bool all_idle = true;
    uint32_t grower = lock_owner(LOAD(&twin->header->grow_lock));
    for (uint32_t i = 0; i < slots_used(twin); i++) {
        if (LOAD(&twin->slots[i].owner) != om->token)
            continue;
        if (i + 1 == grower) /* no fence stops it from freeing memory, so it must seem alive */
            om->token_pin = NULL;
        all_idle &= i + 1 != grower && omi_slot_leave(twin, &twin->slots[i]);
    }
    return all_idle;
}

/*
 * Other threads may be in calls, so their slots are looked at only behind the fence, through a
 * second mapping. Without one they are left as if by a death. False if any may be in mid-turn.
 */
static bool fence_off_other_threads(omshm *om)
{
    omshm twin = {.token = om->token};
    bool is_mapped = omi_base_map(om, &twin) == OMSHM_OK;
    omi_views_fence(om);
    if (!is_mapped)
        return false;
    bool all_idle = leave_slots(om, &twin);
    munmap(twin.header, om->geometry.base_bytes);
    return all_idle;
}

static void free_attachment(omshm *om)
{
    omi_process_lock();
    if (om->header != NULL &&
        omi_hand_fence_to_writers((struct mapping){(char *)om->header, om->geometry.base_bytes}))
        om->header = NULL;
    omi_free_retired_writers();
    omi_process_unlock();
    omi_views_close(om);
    free(om->hints);
    free(om);
}

/*
 * The segment is put right first, with nothing that could hang inside a signal handler. The token
 * ends only when no thread can store to the segment any more. If a turn was cut short, what it may
 * still point to is never freed.
 */
void omi_detach(omshm *om)
{
    int saved = errno;
    struct shield shield = omi_shield_up();
    omi_process_lock();
    omi_attachments_remove(om);
    struct leavers leavers = omi_retire_writers(om);
    omi_process_unlock();
    bool all_idle = !leavers.in_mid_turn;
    if (leavers.of_other_threads)
        all_idle &= fence_off_other_threads(om);
    else
        omi_views_fence(om);
    omi_token_drop(om);
    omi_leases_close(om);
    if (all_idle) {
        omi_object_close(&om->object);
        free_attachment(om);
    } else {
        omi_object_abandon(&om->object);
    }
    omi_shield_down(&shield);
    errno = saved;
}
