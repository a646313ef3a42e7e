/*
 * Consumers that sleep on an empty list or queue. A producer wakes one of them, and that one wakes
 * the next if it leaves something behind. As it may die or stop before it does, one sleeper, the
 * *lookout*, also looks by itself five times a second. A legacy consumer does neither, so beside
 * one all are woken.
 */
#ifndef OMSHM_ENGINE_SLEEPERS_H
#define OMSHM_ENGINE_SLEEPERS_H

#include "engine/writer.h"

/* The values of the futex on which they sleep. They are stored. */
enum sleepers { SLEEPERS_NONE, SLEEPERS_WAITING, SLEEPERS_WAKING };

/* A sleeper waits with the bit of its attachment's token, so that a waker can choose another. */
static inline uint32_t sleeper_bit(uint64_t token)
{
    return 1U << (token >> TOKEN_PID_BITS) % 32;
}

/*
 * Call outside the turn that has stored SLEEPERS_WAITING and found nothing to take. `lookout` is a
 * duty. It may return early, and does after `longest_ms` if that is not 0.
 */
omi_status omi_sleep_among(const struct writer *writer, word32 *sleepers, word64 *lookout,
                           struct limit *limit, uint32_t longest_ms);

/*
 * Call before the commit, under a lock that keeps others from falling asleep. Without one, a
 * sleeper that comes just then may have to look by itself.
 */
void omi_wake_one_of(const omshm *om, word32 *sleepers) __attribute__((cold));

static ALWAYS_INLINE void wake_one_if_any(const omshm *om, word32 *sleepers)
{
    if (UNLIKELY(FENCED_LOAD(sleepers) != SLEEPERS_NONE))
        omi_wake_one_of(om, sleepers);
}

/* For when all must look again. It also finishes a waking that a death has cut short. */
void omi_wake_all_of(word32 *sleepers);

#endif
