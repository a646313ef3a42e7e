/*
 * A duty is work that one writer had better do alone, and that must not be left undone if it dies.
 * Its word is the pair (slot plus 1, time in ms) of whoever did it last. It is only a hint.
 */
#ifndef OMSHM_ENGINE_DUTY_H
#define OMSHM_ENGINE_DUTY_H

#include "engine/writer.h"

static inline uint32_t duty_clock(void)
{
    return (uint32_t)(omi_now_ns() / NS_PER_MS);
}

static inline void duty_take(const struct writer *writer, word64 *duty)
{
    STORE(duty, pair_make(writer->owner, duty_clock()));
}

/* Whether another writer has taken it within so many milliseconds. */
static inline bool duty_is_anothers(const struct writer *writer, const word64 *duty, uint32_t ms)
{
    uint64_t taken = LOAD(duty);
    return pair_low(taken) != writer->owner && duty_clock() - pair_high(taken) < ms;
}

#endif
