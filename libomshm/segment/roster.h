/*
 * Visiting the slots that are in use, at a cost that follows the writers of today and not the most
 * that there ever were. A legacy process is not on the roster, so beside one all slots are visited.
 *
 * A writer is on the roster before it does anything in its slot. So a roll call that misses it has
 * come, with all that the caller did before, earlier than anything that the writer does.
 */
#ifndef OMSHM_SEGMENT_ROSTER_H
#define OMSHM_SEGMENT_ROSTER_H

#include "segment/attachment.h"

struct roll_call {
    const omshm *om;
    bool visits_all;
    uint32_t used;
    uint32_t loaded; /* slots whose bits have been loaded */
    uint64_t bits;   /* of the last 64 of those, the ones still to visit */
};

static inline struct roll_call roll_call_begin(const omshm *om)
{
    bool visits_all = legacy_is_present(om);
    return (struct roll_call){om, visits_all, slots_used(om), 0, 0};
}

/* NULL after the last. */
static inline struct slot *roll_call_next(struct roll_call *call)
{
    for (; call->bits == 0; call->loaded += 64) {
        if (call->loaded >= call->used)
            return NULL;
        call->bits = call->visits_all ? UINT64_MAX
                                      : FENCED_LOAD(&call->om->header->roster[call->loaded / 64]);
    }
    uint32_t number = call->loaded - 64 + (uint32_t)__builtin_ctzll(call->bits);
    call->bits &= call->bits - 1;
    COUNT_STEP();
    return number < call->used ? &call->om->slots[number] : NULL;
}

/* How many slots a roll call would visit. */
static inline uint32_t roll_call_length(const omshm *om)
{
    if (legacy_is_present(om))
        return slots_used(om);
    uint32_t length = 0;
    for (uint32_t first = 0; first < slots_used(om); first += 64)
        length += (uint32_t)__builtin_popcountll(LOAD(&om->header->roster[first / 64]));
    return length;
}

#endif
