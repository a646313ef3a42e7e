/*
 * A *span* is a row of closed groups (marks.h), which a take passes as one.
 *
 * Each closed group says when it may next have an item to take. The groups of a span form a treap
 * in their list's order, whose nodes know the soonest such time below them. So the first group that
 * is due is found in logarithmic time, and cutting or joining spans takes no longer. The first
 * group names the root, the root the last group, and that one the first, so passing takes constant
 * time.
 *
 * The list's lock guards all of it. A span only spares work, and so needs no journal: after a death
 * in the midst of a change, the repair opens all the groups of that list.
 */
#ifndef OMSHM_RECORDS_SPANS_H
#define OMSHM_RECORDS_SPANS_H

#include "records/layout.h"

static ALWAYS_INLINE bool is_closed(const struct view *view, uint32_t group)
{
    return (LOAD(&marks_of(view)[group].state) & MARK_CLOSED) != 0;
}

/* The bits that a state has while it is of this edition. */
static inline uint64_t edition_bits(uint32_t edition)
{
    return (uint64_t)edition << MARK_EDITION_SHIFT;
}

static inline bool is_current(uint64_t state, const struct list *list)
{
    return (state ^ edition_bits(LOAD(&list->edition))) >> MARK_EDITION_SHIFT == 0;
}

/* What keeps some items from being taken. */
struct outlook {
    uint64_t due;  /* none can be taken sooner, unless the edition changes; or NEVER */
    bool has_held; /* some are claimed or have expired */
};

/* Of a closed group, or of all in its subtree. */
struct outlook omi_outlook_of(const struct view *view, const struct list *list, uint32_t group,
                              bool with_subtree);

struct span_of_groups {
    uint32_t ends[2]; /* the first group and the last */
    uint32_t root;
};

/* The span that has a closed group as its first or last. Without the lock it may be any, or false.
 */
bool omi_span_at(const struct view *view, uint32_t end, bool is_last, struct span_of_groups *span);

/* ---- The caller holds the list's lock. These return 0 or false on damage. ---- */

/* The first group that is due by now, or the last, in a span that has one. */
uint32_t omi_span_find_due(const struct view *view, const struct list *list, uint32_t root,
                           bool back, uint64_t now);

/* Closes an open group whose lock the caller holds, as a span by itself. */
void omi_span_begin(const struct view *view, const struct list *list, uint32_t group,
                    struct outlook outlook);

/* Joins the span that ends with one group to the span that begins with the next. */
bool omi_span_join(struct writer *writer, const struct list *list, uint32_t last, uint32_t first);

/* Opens a closed group, which leaves up to two spans. */
bool omi_span_cut(struct writer *writer, const struct list *list, uint32_t group);

/* Gives a closed group another outlook, and returns the root of its span. */
uint32_t omi_span_update(struct writer *writer, const struct list *list, uint32_t group,
                         struct outlook outlook);

/* The `repair` of struct structure. */
omi_status omi_spans_repair(struct writer *heir);

/* For the check: whether a group of a sound span is followed by `next`, or by none for 0. */
bool omi_span_is_sound_at(const struct view *view, const struct list *list,
                          const struct span_of_groups *span, uint32_t group, uint32_t next);

#endif
