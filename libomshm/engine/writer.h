/*
 * A writer is one thread's use of one attachment: it owns a slot in the segment.
 *
 * An update is made of attempts. Each runs in a turn, takes the locks that it needs, and either
 * commits or returns another outcome having changed nothing that a caller can see. Ending the turn
 * frees its locks, so no one ever waits for long while holding one (turn.h, wait.h).
 */
#ifndef OMSHM_ENGINE_WRITER_H
#define OMSHM_ENGINE_WRITER_H

#include "engine/wait.h"
#include "segment/view.h"

/*
 * Each lock that an update can hold has a *role*, and locks are freed in the order of their roles.
 * These are the engine's. The structures share out the numbers below them.
 */
enum { HOLD_POOL = ROLE_LIMIT - 3, HOLD_GROW, HOLD_GATE };

#define NO_POOL POOL_LIMIT

/* What an attempt that has returned NEEDS is short of. */
struct need {
    omi_status (*supply)(struct writer *writer, const struct need *need); /* outside a turn */
    unsigned pool;                                                        /* or NO_POOL */
    uint64_t elements;                                                    /* that must be at hand */
    uint64_t charge;                                                      /* to the pool's quota */
    void *context; /* for a need of another kind */
};

/* A read section, as its own thread knows it. */
struct section {
    uint64_t depth;
    uint64_t epoch;
    uint64_t *unseen; /* handles that it must never see; freed when it ends */
    size_t unseen_count;
};

/* The oldest section that was open at the end of a writer's own. */
struct elder {
    const struct slot *slot; /* or NULL */
    uint64_t epoch;
};

struct writer {
    omshm *_Atomic om;       /* NULL once it is retired */
    omshm *_Atomic quick_om; /* the same, but NULL if the attachment `is_extended` */
    struct header *header;
    struct slot *slot;            /* &omi_no_slot while it has none */
    const struct view *view;      /* pinned; it changes only between turns */
    uint32_t owner;               /* the slot, as a lock word names it */
    uint32_t holding;             /* a bit for each role */
    uint32_t calls;               /* that are under way; more than one only if they nest */
    uint32_t updates;             /* counted for the tidying that is done once in so many */
    uint32_t tick_mask;           /* of those bits of the count that are 0 at a look at the clock */
    bool needs_tidying;           /* an attempt has left work to do once the update is over */
    bool is_borrowing;            /* it gives its slot back after the call (slots.h) */
    bool is_changing_slots;       /* so that a signal handler's call does not take one too */
    bool is_aside;                /* it is the thread's second, for the user's code (registry.h) */
    bool has_asked_to_read;       /* for a slot, which it does only once (visit.h) */
    bool is_evicting;             /* it would rather be refused memory than ask in vain again */
    uint32_t batches[POOL_LIMIT]; /* elements that it fetches at once, as last worked out */
    alignas(8) unsigned char locals[STRUCTURE_LIMIT][LOCAL_BYTES]; /* by the structure's number */

    word32 *locks[ROLE_LIMIT];
    const struct view *pinned; /* `view` again, as the process mutex guards it */
    struct wait wait;
    struct need need;
    uint64_t trades;      /* times that it has changed its slot's caches, but for single items */
    struct need shortage; /* the pool and the elements that the system last had no memory for */
    uint64_t ticked_at, upkeep_at;
    uint64_t trim_refused_until, trim_refused_with; /* see omi_trim_for_room() */
    uint64_t noticed, noticed_at; /* a count of withdrawals, and when it first saw that */

    struct section section;
    struct elder elder;
    struct mapping fence; /* where a closed attachment had its base */
    ino_t inode;          /* of the segment, as another thread may close the attachment */
    pthread_t thread;
    struct writer *next_of_thread;
    struct writer *next_of_process;
};

/* It is always in a turn and a visit, so that no usual call goes ahead with it. */
extern struct slot omi_no_slot;

/* This thread's writers, the latest used first. Never NULL: the last is a dummy. */
extern THREAD_LOCAL struct writer *omi_thread_writers;

static ALWAYS_INLINE omshm *attachment_of(const struct writer *writer)
{
    /* Relaxed: only a close changes it, and that fences off any call under way. */
    return atomic_load_explicit(&writer->om, memory_order_relaxed);
}

static inline const char *segment_of(const struct writer *writer)
{
    return name_of(attachment_of(writer));
}

/* A stand-in for whoever owns the slot, to repair its update or to look at its locks. */
static inline struct writer writer_for_slot(omshm *om, struct slot *slot, const struct view *view)
{
    return (struct writer){.om = om,
                           .header = om->header,
                           .slot = slot,
                           .view = view,
                           .owner = (uint32_t)(slot - om->slots) + 1};
}

/* wait_note() for a turn of another slot. `name` completes "process 7 has held ...". */
static inline enum outcome note_turn(struct writer *writer, const struct slot *slot, uint64_t turn,
                                     const char *name)
{
    uint32_t owner = (uint32_t)(slot - attachment_of(writer)->slots) + 1;
    return wait_note(&writer->wait, (struct obstacle){name, NULL, owner, turn, 0});
}

/* Adds to one of the statistics in the writer's slot. */
static ALWAYS_INLINE void count_up(const struct writer *writer, unsigned counter, uint64_t amount)
{
    RAISE(&writer->slot->counters[counter], amount);
}

static ALWAYS_INLINE void tidy_later_if(struct writer *writer, bool has_left_work)
{
    if (UNLIKELY(has_left_work))
        writer->needs_tidying = true;
}

/* For an attempt to return. */
static inline enum outcome note_need(struct writer *writer, struct need need)
{
    writer->need = need;
    return NEEDS;
}

/* Moves the writer's pin to the newest view. The caller holds the process mutex. */
static inline void writer_pin(struct writer *writer)
{
    const struct view *before = writer->pinned;
    writer->view = writer->pinned = omi_view_pin(attachment_of(writer));
    if (before != NULL)
        omi_view_unpin(before);
}

/* This thread's writer for `om`, or NULL if it has none. */
static inline struct writer *writer_find(const omshm *om)
{
    struct writer *writer = omi_thread_writers;
    while (writer != NULL && attachment_of(writer) != om)
        writer = writer->next_of_thread;
    return writer;
}

#endif
