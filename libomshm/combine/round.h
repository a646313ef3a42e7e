/*
 * The combiner's side of combining. In one hold of the lock it makes one *round* of the slots that
 * are waiting, and so serves every request that was published before, and at most one of each slot.
 */
#ifndef OMSHM_COMBINE_ROUND_H
#define OMSHM_COMBINE_ROUND_H

#include "combine/call.h"
#include "engine/structure.h"

/* The requests as the engine knows them: a structure on which the combiner and the queues stand. */
extern const struct structure omi_requests;

/* Goes through the slots of a set. */
struct slot_walk {
    uint32_t bits, used;
    uint32_t owner; /* the latest slot plus 1; 0 at first */
};

/* The next slot plus 1, or 0 after the last. */
static inline uint32_t slot_walk_next(struct slot_walk *walk)
{
    for (; walk->bits != 0; walk->bits &= walk->bits - 1, walk->owner = 0) {
        COUNT_STEP();
        walk->owner += walk->owner != 0 ? SLOT_BITS : (uint32_t)__builtin_ctz(walk->bits) + 1;
        if (walk->owner <= walk->used)
            return walk->owner;
    }
    return 0;
}

static inline struct slot_walk slot_walk_of(const struct writer *writer, uint32_t slots)
{
    return (struct slot_walk){slots & EVERY_SLOT, slots_used(attachment_of(writer)), 0};
}

struct round {
    struct writer *writer;
    uint64_t target;
    uint64_t began; /* in ns */
    struct slot_walk walk;
    uint64_t state; /* of the latest request, when it was found */
};

/* The writer holds the station's lock. A round that it cannot finish needs recall_all(). */
struct round omi_round_begin(struct writer *writer, struct station *station, uint64_t target);

/* The next slot with a pending request for the station, plus 1; or 0. */
uint32_t omi_round_next(struct round *round);

/* Moves that request on to this phase. False if it has been withdrawn. */
bool omi_round_take(struct round *round, enum phase phase);

/* Makes the next combiner look at every slot. */
static inline void recall_all(struct station *station)
{
    STORE(&station->waiting, EVERY_SLOT);
}

/* Whether the combiner has taken that request and has not replied. */
static inline bool is_in_hands_of(const struct request *request, uint32_t combiner)
{
    return combiner != 0 && lock_owner((uint32_t)FENCED_LOAD(&request->state)) == combiner;
}

/*
 * Moves a request that the writer has taken on to this phase. If its owner has withdrawn it, it
 * returns false and changes nothing.
 */
bool omi_reply(const struct writer *writer, uint32_t client, enum phase phase);

/* omi_reply(), or else lets go of the withdrawn request. */
void omi_hand_back(const struct writer *writer, uint32_t client, enum phase phase);

/* Requests that have been carried out for others. It takes no lock. */
uint64_t omi_requests_served(const struct view *view);

#endif
