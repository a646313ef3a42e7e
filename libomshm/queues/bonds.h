/*
 * Which handles mean which queue. Merges and destructions happen one at a time, but no one waits
 * for one: its proposal is public, and whoever meets it carries it out. Every step is a
 * compare-and-swap on a word that never has a value twice, so a helper that is late changes
 * nothing.
 */
#ifndef OMSHM_QUEUES_BONDS_H
#define OMSHM_QUEUES_BONDS_H

#include "queues/layout.h"

#define MOST_RANK 32U

/* A root, as it was when a handle led to it. Its lanes are within the view. */
struct root {
    uint32_t index;
    unsigned width;
    enum queue_kind kind;
    uint64_t bond;
};

static inline omshm_queue handle_of(struct root root)
{
    return handle_make(root.index, root.bond);
}

/* For a handle that leads nowhere within the view: STALE_VIEW or OMSHM_ESTALE. */
enum outcome omi_fail_queue_handle(const struct view *view, omshm_queue queue)
    __attribute__((cold));

/* For a member beyond the view: STALE_VIEW, or else damage. */
enum outcome omi_fail_member(const struct view *view) __attribute__((cold));

/* It stores nothing. */
static ALWAYS_INLINE enum outcome find_root(const struct view *view, omshm_queue queue,
                                            struct root *root)
{
    uint64_t handle = queue;
    for (unsigned depth = 0; depth < MOST_RANK && handle_index(handle) < lanes_within(view);
         depth++) {
        const struct head *head = &heads_of(view)[handle_index(handle)];
        uint64_t bond = FENCED_LOAD(&head->bond);
        uint64_t entry = LOAD(&head->entry);
        if (generation_of(entry) != generation_of(handle))
            break;
        if (LIKELY(bond_kind(bond) == BOND_ROOT && generation_of(bond) == generation_of(handle))) {
            *root = (struct root){(uint32_t)handle_index(handle), entry_width(entry),
                                  entry_kind(entry), bond};
            if (UNLIKELY(root->index + root->width > lanes_within(view)))
                break;
            return DONE;
        }
        if (bond_kind(bond) != BOND_CHILD)
            break;
        handle = bond & HANDLE_MASK;
    }
    *root = (struct root){0, 1, QUEUE_PLAIN, 0};
    return omi_fail_queue_handle(view, queue);
}

/* Loads the bond again. False if it is no longer that root's. */
static ALWAYS_INLINE bool root_stands(const struct view *view, struct root *root)
{
    uint64_t before = root->bond;
    root->bond = FENCED_LOAD(&heads_of(view)[root->index].bond);
    return bond_kind(root->bond) == BOND_ROOT && generation_of(root->bond) == generation_of(before);
}

/* Carries out the proposal that is under way, if any. DONE, STALE_VIEW or a failure. */
enum outcome omi_bonds_help(const struct view *view);

/* find_root() for a writer, which never sees the merge of a dead process take effect later. */
static ALWAYS_INLINE enum outcome resolve(const struct view *view, omshm_queue queue,
                                          struct root *root)
{
    enum outcome outcome = UNLIKELY(lock_owner((uint32_t)LOAD(&queues_of(view)->merging)) != 0)
                               ? omi_bonds_help(view)
                               : DONE;
    *root = (struct root){0, 1, QUEUE_PLAIN, 0};
    return outcome == DONE ? find_root(view, queue, root) : outcome;
}

/* Makes all the queue's handles stale. The caller holds the queues' lock; see `dying`. */
enum outcome omi_bonds_end(struct writer *writer, omshm_queue queue);

omi_status omi_fail_kind(const omshm *om, enum queue_kind kind) __attribute__((cold));

static ALWAYS_INLINE omi_status expect_queues(omshm **om)
{
    return expect_feature(om, OMSHM_QUEUES);
}

/* For messages, after "width 8". */
static inline const char *kind_words(enum queue_kind kind)
{
    return kind == QUEUE_BYTES       ? " with OMSHM_QUEUE_BYTES"
           : kind == QUEUE_COMBINING ? " with OMSHM_QUEUE_COMBINING"
                                     : "";
}

static inline unsigned kind_flag(enum queue_kind kind)
{
    return kind == QUEUE_BYTES       ? OMSHM_QUEUE_BYTES
           : kind == QUEUE_COMBINING ? OMSHM_QUEUE_COMBINING
                                     : 0;
}

/* Runs a function that takes no lock, again after AGAIN and on a newer view after STALE_VIEW. */
omi_status omi_queues_read(omshm *om, enum outcome (*read)(const struct view *view, void *argument),
                           void *argument);

#endif
