/* What ends a call's waiting, whether for something to take or for a lock. */
#ifndef OMSHM_ENGINE_LIMIT_H
#define OMSHM_ENGINE_LIMIT_H

#include "segment/attachment.h"

struct limit {
    int timeout_ms;     /* -1 for none */
    bool heeds_signals; /* a handler ends a sleep with OMSHM_EINTR */
    bool while_linked;

    /* Zeros at first. The clock starts at the first wait, so a call that never waits reads none. */
    uint64_t deadline;
    uint64_t next_look;                    /* at the segment's name */
    uint64_t holder_seen, holder_runnable; /* with a timeout of 0: when it last was */
};

/* OMSHM_EINVAL unless it is -1 or more. `om` may be NULL. */
omi_status omi_verify_timeout(const omshm *om, int timeout_ms);

/* NEVER unless the timeout is above 0. */
uint64_t omi_limit_deadline(struct limit *limit);

/* OMSHM_EUNLINKED if the limit cares for the name, and that has gone. It looks twice a second. */
omi_status omi_limit_look(const omshm *om, struct limit *limit);

/* omi_futex_wait_as(), but not beyond the deadline or the next look. OMSHM_OK or OMSHM_EINTR. */
omi_status omi_limit_sleep(struct limit *limit, word32 *word, uint32_t expected, uint64_t until,
                           uint32_t bits);

omi_status omi_fail_interrupted(void);

#endif
