/*
 * Consumers that sleep on an empty list. An insert wakes one of them, and that one wakes the next
 * if it leaves an item behind. As it may die or stop before it does, one sleeper, the *lookout*,
 * also looks by itself five times a second. A legacy consumer does neither, so beside one all are
 * woken.
 */
#ifndef OMSHM_LIST_SLEEPERS_H
#define OMSHM_LIST_SLEEPERS_H

#include "engine/writer.h"
#include "list/layout.h"

static ALWAYS_INLINE bool may_have_sleepers(struct header *header)
{
    return LOAD(&list_header(header)->sleepers) != SLEEPERS_NONE;
}

/* A sleeper waits with the bit of its attachment's token, so that a waker can choose another. */
static inline uint32_t sleeper_bit(uint64_t token)
{
    return 1U << (token >> TOKEN_PID_BITS) % 32;
}

/* Call under the lock of the front group, on finding the list empty. */
void omi_sleepers_join(struct header *header);

/* Then call this outside the turn. It may return early, and does after `longest_ms` if not 0. */
omi_status omi_sleepers_sleep(const struct writer *writer, struct limit *limit,
                              uint32_t longest_ms);

/* Call under the lock of the group at an end, before the commit that a death might follow. */
void omi_sleepers_wake(struct writer *writer) __attribute__((cold));

#endif
