/* The life of a process's views: installing a newer one, and retiring the older. */
#include "base/error.h"
#include "base/shield.h"
#include "segment/mapping.h"

#include <errno.h>
#include <sys/mman.h>
#include <time.h>

#define RETIRER_STACK_BYTES ((size_t)256 << 10)
#define RETIRER_PATIENCE_NS 200000000L

static void unmap_if_unused(struct view *view)
{
    if (view->grace_period_over && view->pins == 0)
        omi_unmap(&view->retirable);
}

struct view *omi_view_pin(omshm *om)
{
    struct view *view = atomic_load(&om->view);
    view->pins++;
    return view;
}

void omi_view_unpin(struct view *view)
{
    view->pins--;
    unmap_if_unused(view);
}

/*
 * Retires every superseded view in the process. This has a thread of its own because a grace
 * period may wait for the application's own read sections, even the caller's. It finds the views
 * anew under the mutex, so an attachment may close meanwhile.
 */
static void *retire_views(void *unused)
{
    static uint64_t tickets;
    omi_process_lock();
    uint64_t ticket = ++tickets;
    for (omshm *om = omi_attachments(); om != NULL; om = om->next)
        for (struct view *view = view_newest(om)->older; view != NULL; view = view->older)
            if (view->retire_ticket == 0)
                view->retire_ticket = ticket;
    omi_process_unlock();

    bool is_over = omi_rcu_synchronize();

    omi_process_lock();
    for (omshm *om = omi_attachments(); om != NULL; om = om->next) {
        for (struct view *view = view_newest(om)->older; view != NULL; view = view->older) {
            if (view->retire_ticket != ticket)
                continue;
            view->grace_period_over |= is_over;
            view->retire_ticket = is_over ? ticket : 0;
            unmap_if_unused(view);
        }
    }
    omi_process_unlock();
    return unused;
}

/* Without a thread or a grace period, the next growth or the close retires the older views. */
static void start_retirer(struct view *view)
{
    struct shield shield = omi_shield_up(); /* the application's signals are not for it */
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, RETIRER_STACK_BYTES);
    int cause = pthread_create(&view->retirer, &small, retire_views, NULL);
    if (cause == EINVAL) /* the application's thread-local data does not fit */
        cause = pthread_create(&view->retirer, NULL, retire_views, NULL);
    view->has_retirer = cause == 0;
    pthread_attr_destroy(&small);
    omi_shield_down(&shield);
}

void omi_view_install(omshm *om, struct view *view)
{
    struct view *newest = atomic_load(&om->view);
    do {
        if (newest != NULL && newest->extents >= view->extents) {
            omi_view_free(view);
            return;
        }
        view->older = newest;
    } while (!atomic_compare_exchange_strong(&om->view, &newest, view));
    if (newest != NULL)
        start_retirer(view);
}

static omi_status refresh(omshm *om, bool eager)
{
    const struct view *newest = view_newest(om);
    struct extents extents;
    omi_status status = omi_extents_read(&extents, om->header, name_of(om));
    if (status != OMSHM_OK || (newest != NULL && newest->extents == extents.count))
        return status;
    if (newest != NULL && newest->extents > extents.count)
        return FAIL(OMSHM_ECORRUPT, name_of(om), "its header has lost an extent");
    struct view *view = NULL;
    status = omi_view_map(om, &extents, eager, &view);
    if (status == OMSHM_OK)
        omi_view_install(om, view);
    return status;
}

omi_status omi_view_refresh(omshm *om)
{
    return refresh(om, false);
}

omi_status omi_view_refresh_eagerly(omshm *om)
{
    return refresh(om, true);
}

omi_status omi_views_verify(omshm *om)
{
    const struct view *view = view_newest(om);
    int fd;
    omi_status status = omi_fd_covering(om, omi_segment_bytes(&om->identity, room_of(view)), &fd);
    if (status != OMSHM_OK &&
        status != OMSHM_ESYS) /* out of reach means unlinked, so no one has cut it */
        return status;
    struct extents extents;
    status = omi_extents_read(&extents, om->header, name_of(om));
    if (status == OMSHM_OK &&
        (extents.count < view->extents || extents.rooms[view->extents - 1] != room_of(view)))
        return FAIL(OMSHM_ECORRUPT, name_of(om), "its table of extents has been overwritten");
    return status;
}

/* The header and slots first: a view that is installed later is of no use without them. */
void omi_views_fence(const omshm *om)
{
    if (om->header != NULL)
        omi_fence((struct mapping){(char *)om->header, omi_base_bytes(&om->identity)});
    for (const struct view *view = view_newest(om); view != NULL; view = view->older) {
        omi_fence(view->kept_until_close);
        omi_fence(view->retirable);
    }
}

static void end_retirer(const struct view *view, const struct timespec *deadline)
{
    if (view->has_retirer && pthread_timedjoin_np(view->retirer, NULL, deadline) != 0)
        pthread_detach(view->retirer);
}

void omi_views_close(omshm *om)
{
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    long ns = deadline.tv_nsec + RETIRER_PATIENCE_NS;
    deadline = (struct timespec){deadline.tv_sec + ns / 1000000000L, ns % 1000000000L};
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    for (struct view *view = atomic_exchange(&om->view, NULL); view != NULL;) {
        struct view *older = view->older;
        end_retirer(view, &deadline);
        omi_view_free(view);
        view = older;
    }
    pthread_setcancelstate(cancel_state, NULL);
    if (om->header != NULL)
        munmap(om->header, omi_base_bytes(&om->identity));
    om->header = NULL;
}

void omi_views_after_fork(omshm *om)
{
    struct view *newest = atomic_load(&om->view);
    for (struct view *view = newest; view != NULL; view = view->older) {
        view->has_retirer = false;
        view->pins = 0;
        view->grace_period_over = view != newest;
        unmap_if_unused(view);
    }
}
