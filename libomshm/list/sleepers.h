/* Consumers that sleep on an empty list. engine/sleepers.h has the method. */
#ifndef OMSHM_LIST_SLEEPERS_H
#define OMSHM_LIST_SLEEPERS_H

#include "engine/sleepers.h"
#include "list/layout.h"

static ALWAYS_INLINE bool may_have_sleepers(struct header *header)
{
    return LOAD(&list_header(header)->sleepers) != SLEEPERS_NONE;
}

/* Call under the lock of the front group, on finding the list empty. */
static inline void sleepers_join(struct header *header)
{
    STORE(&list_header(header)->sleepers, SLEEPERS_WAITING);
}

/* Call under the lock of the group at an end, before the commit. */
static inline void sleepers_wake(struct writer *writer)
{
    /* Tidying notices when the last legacy process has gone. */
    writer->needs_tidying |= legacy_is_present(attachment_of(writer));
    omi_wake_one_of(attachment_of(writer), &list_header(writer->header)->sleepers);
}

#endif
