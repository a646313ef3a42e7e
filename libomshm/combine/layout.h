/*
 * The stored layout of combining, and nothing else. docs/design/combining.md explains it. Any
 * change here is a new format version.
 */
#ifndef OMSHM_COMBINE_LAYOUT_H
#define OMSHM_COMBINE_LAYOUT_H

#include "segment/view.h"

#include <omshm/combine.h>

enum { STRUCTURE_REQUESTS = 3, HOLD_COMBINER = 15, COUNT_SERVED = 15 };
enum { REGION_REQUESTS = 25, REGION_COMBINER };

/* ---- Stations ----
 *
 * A station is where the callers of one structure meet. Whoever holds its lock is the *combiner*.
 * A set of slots is a word with the bit of each slot's number modulo SLOT_BITS, and may show more.
 */
#define SLOT_BITS THRESHOLD(32U, 2U)
#define EVERY_SLOT (UINT32_MAX >> (32 - SLOT_BITS))

struct station {
    word32 lock;
    word32 waiting; /* the slots that have published a request since the combiner last looked */
};

static ALWAYS_INLINE uint32_t slot_bit(uint32_t owner)
{
    return 1U << (owner - 1) % SLOT_BITS;
}

/* ---- Requests, one for each writer slot ----
 *
 * state   [ serial:48 ][ kind:1 ][ enum phase:3 ][ the combiner's slot plus 1, or 0:12 ]
 *
 * The serial rises with each request, and a station gives the two kinds their meanings.
 */
enum phase {
    REQUEST_IDLE,      /* there is none, or it has been handed back undone */
    REQUEST_PENDING,   /* published; the owner or a combiner may move it on */
    REQUEST_TAKEN,     /* the payload is the combiner's */
    REQUEST_WITHDRAWN, /* likewise, but the owner has left, so it must not be carried out */
    REQUEST_ANSWERED,  /* carried out, and the payload has the result */
    REQUEST_BROKEN,    /* its combiner has died inside the user's code */
    REQUEST_INVITED    /* a read that its owner may begin */
};

#define PHASE_SHIFT 12
#define KIND_SHIFT 15
#define SERIAL_STEP (UINT64_C(1) << 16)

struct request {
    alignas(128) word64 state;
    word64 target; /* names the station: the handle of a queue, or 0 for the user's structure */
    word64 token;  /* of the attachment that published it */
    word64 since;  /* when that was, in ns */
    unsigned char payload[OMSHM_REQUEST_MAX];
    word32 reading;  /* 1 while the owner reads the user's structure, or sees whether it may */
    word32 patience; /* how long an update waits for it to begin once it is invited, in ns */
};

static ALWAYS_INLINE enum phase phase_of(uint64_t state)
{
    return (enum phase)(state >> PHASE_SHIFT & 7);
}

static inline unsigned kind_of(uint64_t state)
{
    return state >> KIND_SHIFT & 1;
}

/* The same request in another phase. */
static inline uint64_t state_in(uint64_t state, enum phase phase, uint32_t combiner)
{
    return state >> KIND_SHIFT << KIND_SHIFT | (uint64_t)phase << PHASE_SHIFT | combiner;
}

/* ---- The combiner of the user's structure ---- */
enum { KIND_UPDATE, KIND_READ };

struct combiner {
    alignas(128) struct station station;
    word32 readers;   /* the slots that may be reading, or be invited to */
    word32 applying;  /* whose update the lock's holder is running: a slot plus 1, or 0 */
    word32 abandoned; /* 1 from a death in an update until its repair */
    word32 grace;     /* the least patience of the readers who were last invited, in ns */
};

static_assert(sizeof(struct request) == 128 && offsetof(struct request, payload) == 32 &&
                  offsetof(struct request, reading) == 96 && sizeof(struct station) == 8 &&
                  sizeof(struct combiner) == 128,
              "combining layout");

/* `owner` is a slot plus 1. */
static ALWAYS_INLINE struct request *request_of(const struct view *view, uint32_t owner)
{
    return (struct request *)view->regions[REGION_REQUESTS] + (owner - 1);
}

static ALWAYS_INLINE struct combiner *combiner_of(const struct view *view)
{
    return view->regions[REGION_COMBINER];
}

#endif
