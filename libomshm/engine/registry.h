/* Giving a thread a writer and its slot on first use, and taking them back. */
#ifndef OMSHM_ENGINE_REGISTRY_H
#define OMSHM_ENGINE_REGISTRY_H

#include "engine/writer.h"

/* Call once before the rest. False if the process has no thread-specific key left. */
bool omi_registry_setup(void);

/* This thread's writer for `om`, made if need be. Refuses NULL and read-only attachments. */
omi_status omi_register_writer(omshm *om, struct writer **writer);

/* The same if that is the writer that the thread used last, and otherwise NULL. */
static ALWAYS_INLINE struct writer *current_writer(const omshm *om)
{
    struct writer *writer = omi_thread_writers;
    if (writer == NULL)
        __builtin_unreachable();
    return UNLIKELY(om == NULL) || UNLIKELY(attachment_of(writer) != om) ? NULL : writer;
}

/* Frees the slots of all the attachment's threads. The caller holds the process mutex. */
void omi_unregister_writers(omshm *om);

/* Whether this thread is in a read section. The caller holds the process mutex. */
bool omi_thread_is_reading(void);

/* In a forked child, once the attachments have their new tokens: the slots are the parent's. */
void omi_registry_after_fork(void);

#endif
