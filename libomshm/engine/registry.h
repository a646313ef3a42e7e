/* Giving a thread a writer and its slot on first use, and taking them back. */
#ifndef OMSHM_ENGINE_REGISTRY_H
#define OMSHM_ENGINE_REGISTRY_H

#include "engine/slots.h"

/* Call once before the rest. False if the process has no thread-specific key left. */
bool omi_registry_setup(void);

/*
 * This thread's writer for `om` if that is the one it used last and is idle, and otherwise NULL.
 * For a `quick` path it is NULL too if the attachment is extended.
 */
static ALWAYS_INLINE struct writer *current_writer(const omshm *om, bool quick)
{
    struct writer *writer = omi_thread_writers;
    if (writer == NULL)
        __builtin_unreachable();
    const omshm *own = quick ? atomic_load_explicit(&writer->quick_om, memory_order_relaxed)
                             : attachment_of(writer);
    if (UNLIKELY(om == NULL) || UNLIKELY(own != om))
        return NULL;
    return UNLIKELY(load_own(&writer->slot->turn) % 2 == 1) ? NULL : writer;
}

/* The rest of writer_enter(). */
omi_status omi_writer_enter(omshm *om, struct writer **writer);

/*
 * Begins a call with this thread's writer for `om`, which is made if need be. It resolves `om`,
 * and refuses a read-only attachment, and a thread that has come from a signal handler in the
 * middle of a turn.
 */
static ALWAYS_INLINE omi_status writer_enter(omshm *om, struct writer **writer)
{
    *writer = current_writer(om, false);
    if (UNLIKELY(*writer == NULL))
        return omi_writer_enter(om, writer);
    (*writer)->calls++;
    (*writer)->wait.limit = NULL;
    return OMSHM_OK;
}

/* Ends the call of a writer_enter() that has succeeded, and passes the call's status on. */
static ALWAYS_INLINE omi_status writer_leave(struct writer *writer, omi_status status)
{
    if (--writer->calls == 0 && UNLIKELY(writer->is_borrowing) && writer->section.depth == 0)
        omi_slot_give_back(writer);
    return status;
}

/* This thread's slot, for a visit through a writing attachment; or &omi_no_slot. */
struct slot *omi_slot_for_reading(omshm *om);

/*
 * The user's code runs in a turn of a second writer, which stands *aside*. It may thus take long
 * and make any other call. This is the thread's list of those, like omi_thread_writers.
 */
extern THREAD_LOCAL struct writer *omi_thread_asides;

/* writer_enter() for such a writer. */
omi_status omi_writer_enter_aside(omshm *om, struct writer **writer);

/* Whether this thread is in a call of such a writer, through any attachment of the segment. */
bool omi_thread_is_aside(const omshm *om);

/* The caller holds the process mutex for all that follow. */

struct leavers {
    bool in_mid_turn;      /* this thread's writer was */
    bool of_other_threads; /* there were writers whose slots are still to be given up */
};

/* Parts all writers from an attachment that is closing, and gives up this thread's slot. */
struct leavers omi_retire_writers(omshm *om);

/* Leaves it to the retired writers that point into `fence` to unmap it. False if there is none. */
bool omi_hand_fence_to_writers(struct mapping fence);

/* Each thread frees its own. */
void omi_free_retired_writers(void);

bool omi_thread_is_reading(void);

/* In a forked child, once the attachments have their new tokens: the slots are the parent's. */
void omi_registry_after_fork(void);

#endif
