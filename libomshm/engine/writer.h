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
 * The locks that one update can hold, in the order of release. A structure gives the first four
 * their meanings. If one update takes locks of two structures, no role may mean something to both.
 */
enum lock_role {
    HOLD_FIRST, /* this and the next two lie in regions, so the slot notes their numbers */
    HOLD_SECOND,
    HOLD_THIRD,
    HOLD_STRUCTURE, /* one lock for a whole structure */
    HOLD_NODE,      /* the first of those of the tree, which notes them in a region of its own */
    HOLD_LAST_NODE = HOLD_NODE + 5,
    HOLD_SPARES, /* the tree's free groups and nodes */
    HOLD_KEYS,   /* of the records, which likewise note it */
    HOLD_QUEUES, /* this and the next two are the queues', which do likewise */
    HOLD_LANE,
    HOLD_MERGED_LANE,
    HOLD_COMBINER,
    HOLD_POOL,
    HOLD_GROW,
    HOLD_CELLS,
    HOLD_GATE,
    HOLD_ROLES
};

static_assert(HOLD_STRUCTURE == LOCK_NOTES, "the roles before it are those with a note");

/* A read section, as its own thread knows it. */
struct section {
    uint64_t depth;
    uint64_t epoch;
    uint64_t *already_deleted; /* handles that it must never see; freed when it ends */
    size_t already_deleted_count;
};

/* The oldest section that was open at the end of a writer's own. */
struct elder {
    const struct slot *slot; /* or NULL */
    uint64_t epoch;
};

struct writer {
    omshm *_Atomic om;       /* NULL once it is retired */
    omshm *_Atomic plain_om; /* the same, but NULL if the list has hooks, which quick paths skip */
    struct header *header;
    struct slot *slot;
    const struct view *view; /* pinned; it changes only between turns */
    uint32_t owner;          /* the slot, as a lock word names it */
    uint32_t holding;        /* a bit for each enum lock_role */
    uint32_t spill_at;       /* cached indices at which some go back to the pool */
    bool needs_tidying;      /* an attempt has left work to do once the update is over */
    bool runs_low;           /* that work includes fetching cells before they run out */
    bool is_aside;           /* it is the thread's second, for the user's code (registry.h) */
    bool is_in_call;         /* kept for such a second writer only */
    bool has_request_out;    /* so a signal handler's call must not publish (combine/call.h) */
    uint64_t last_index;     /* by which a structure may recognise calls on neighbouring indices */
    uint64_t later_slots;    /* a mask, by which it may guess where the next element lies */
    word32 *locks[HOLD_ROLES];

    struct view *pinned; /* `view` again, as the process mutex guards it */
    struct wait wait;
    struct section section;
    struct elder elder;
    uint64_t cell_batch;        /* free cells that it keeps, as last worked out */
    uint32_t updates, tidyings; /* counted for work that is done once in so many */
    uint32_t after_batch;       /* the index after the last batch that it fetched */
    uint32_t faulted_until;     /* the index up to which it has taken the page faults */
    uint64_t probed_at;         /* when it last asked after the owners of read sections */
    uint64_t written_off;       /* tells the shortage that it last gave up waiting on */
    uint64_t stuck_horizon;     /* at which an eviction last gave up waiting for read sections */
    uint64_t next_look_around;  /* evictions after which it looks for room in other slots again */
    uint64_t dice;              /* the state from which it draws lanes */
    uint32_t lanes_passed;      /* held lanes that it has passed over */
    uint32_t times_served;      /* calls in a row that a combiner has carried out for it */
    struct mapping fence;       /* where a closed attachment had its header and slots */
    ino_t inode;                /* of the segment, as another thread may close the attachment */
    pthread_t thread;
    struct writer *next_of_thread;
    struct writer *next_of_process;
};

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

/* Moves the writer's pin to the newest view. The caller holds the process mutex. */
static inline void writer_pin(struct writer *writer)
{
    struct view *before = writer->pinned;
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
