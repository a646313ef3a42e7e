/*
 * Keeping reads of the user's structure apart from updates. A reader shows a flag in its own slot
 * and then looks at the lock; an updater takes the lock and then looks at the flags. So readers
 * write to no shared line while there is no update.
 */
#ifndef OMSHM_COMBINE_READERS_H
#define OMSHM_COMBINE_READERS_H

#include "combine/station.h"

/*
 * Raises the flag, and says whether the read may begin. It may not while anyone waits. Another slot
 * may set the same bit of `readers` after an update has begun, so the lock is loaded again (I9).
 */
static ALWAYS_INLINE bool read_begin(const struct writer *writer, struct combiner *combiner)
{
    EXCHANGE(&own_request(writer)->reading, 1);
    uint64_t era = LOAD(&writer->header->era);
    uint32_t lock = FENCED_LOAD(&combiner->station.lock);
    if ((lock_owner(lock) | LOAD(&combiner->station.waiting) | LOAD(&combiner->abandoned)) != 0)
        return false;
    if (UNLIKELY((FENCED_LOAD(&combiner->readers) & slot_bit(writer->owner)) == 0))
        SET_BITS(&combiner->readers, slot_bit(writer->owner));
    return FENCED_LOAD(&combiner->station.lock) == lock && LOAD(&writer->header->era) == era;
}

/* Lowers the flag, whatever read_begin() has said. */
static ALWAYS_INLINE void read_end(const struct writer *writer)
{
    STORE(&own_request(writer)->reading, 0);
}

/* The rest is for the lock's holder. */

/* False if another slot may be reading. */
static ALWAYS_INLINE bool is_sole_reader(const struct writer *writer,
                                         const struct combiner *combiner)
{
    uint32_t readers = FENCED_LOAD(&combiner->readers);
    return readers == 0 || (readers == slot_bit(writer->owner) &&
                            FENCED_LOAD(&writer->header->slots_used) <= SLOT_BITS);
}

/* Lets the pending reads of these slots begin, even after the lock has changed hands. */
void omi_invite_readers(struct writer *writer, uint32_t slots, uint64_t began);

/* Takes back the invitations that have not been used in time, and waits for the reads under way. */
enum outcome omi_exclude_readers(struct writer *writer);

#endif
