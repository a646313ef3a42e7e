#include "engine/registry.h"

#include "base/error.h"
#include "engine/epoch.h"
#include "engine/recover.h"
#include "segment/liveness.h"

#include <stdlib.h>

static struct writer no_writer;
_Thread_local struct writer *omi_thread_writers = &no_writer;

static struct writer *process_writers; /* those with a slot; under the process mutex */
static pthread_key_t exit_key;

static bool take_free_slot(omshm *om, struct writer *writer)
{
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++) {
        uint64_t nobody = 0;
        if (LOAD(&om->slots[i].owner) == 0 &&
            COMPARE_AND_SWAP(&om->slots[i].owner, &nobody, om->token)) {
            omi_note_pid_namespace(om, &om->slots[i]);
            writer->slot = &om->slots[i];
            writer->owner = i + 1;
            return true;
        }
    }
    return false;
}

/* Looking for the dead only at each power of two keeps a crowd's start-up linear. */
static omi_status take_slot(omshm *om, struct writer *writer)
{
    while (!take_free_slot(om, writer)) {
        uint32_t used = slots_used(om);
        if ((used & (used - 1)) == 0 || used == SLOT_COUNT) {
            omi_status status = omi_reap(om, REAP_ALL);
            if (status != OMSHM_OK)
                return status;
            if (take_free_slot(om, writer))
                break;
        }
        if (used == SLOT_COUNT)
            return FAIL(OMSHM_EBUSY, name_of(om),
                        "all %u writer slots are in use; a thread keeps its slot until it ends or "
                        "the attachment is closed",
                        SLOT_COUNT);
        COMPARE_AND_SWAP(&om->header->slots_used, &used, used + 1);
    }
    if (LOAD(&writer->slot->turn) % 2 == 0)
        return OMSHM_OK;
    STORE(&writer->slot->owner, 0);
    return FAIL(OMSHM_ECORRUPT, name_of(om), "slot %u is in an update but has no owner (I10)",
                writer->owner - 1);
}

/* The writer's thread frees it later. Its chains stay in the slot. */
static void unregister_writer(struct writer **link)
{
    struct writer *writer = *link;
    *link = writer->next_of_process;
    if (writer->section.depth != 0)
        omi_section_end(writer);
    STORE(&writer->slot->owner, 0);
    omi_view_unpin(writer->pinned);
    atomic_store(&writer->om, NULL);
}

/* Under the process mutex, so no other thread is in the middle of unregistering one. */
static void free_unregistered(void)
{
    for (struct writer **link = &omi_thread_writers; *link != &no_writer;) {
        struct writer *writer = *link;
        if (attachment_of(writer) == NULL) {
            *link = writer->next_of_thread;
            free(writer);
        } else {
            link = &writer->next_of_thread;
        }
    }
}

static void on_thread_exit(void *unused)
{
    (void)unused;
    omi_process_lock();
    for (struct writer **link = &process_writers; *link != NULL;) {
        if (pthread_equal((*link)->thread, pthread_self()))
            unregister_writer(link);
        else
            link = &(*link)->next_of_process;
    }
    free_unregistered();
    omi_process_unlock();
}

bool omi_registry_setup(void)
{
    return pthread_key_create(&exit_key, on_thread_exit) == 0;
}

void omi_unregister_writers(omshm *om)
{
    for (struct writer **link = &process_writers; *link != NULL;) {
        if (attachment_of(*link) == om)
            unregister_writer(link);
        else
            link = &(*link)->next_of_process;
    }
    free_unregistered();
}

static omi_status make_writer(omshm *om)
{
    /* A line of its own: every call writes to it. */
    struct writer *writer = aligned_alloc(128, round_up(sizeof *writer, 128));
    if (writer == NULL || pthread_setspecific(exit_key, &no_writer) != 0) {
        free(writer);
        return FAIL(OMSHM_ENOMEM, name_of(om), "there is no memory for this thread's writer");
    }
    *writer = (struct writer){.om = om, .header = om->header, .thread = pthread_self()};
    omi_process_lock();
    free_unregistered();
    omi_status status = om->token != 0 ? OMSHM_OK : omi_token_take(om);
    omi_process_unlock();
    if (status == OMSHM_OK)
        status = take_slot(om, writer);
    if (status != OMSHM_OK) {
        free(writer);
        return status;
    }
    omi_process_lock();
    writer_pin(writer);
    writer->next_of_process = process_writers;
    process_writers = writer;
    omi_process_unlock();
    writer->next_of_thread = omi_thread_writers;
    omi_thread_writers = writer;
    return OMSHM_OK;
}

static bool bring_to_front(const omshm *om)
{
    for (struct writer **link = &omi_thread_writers; *link != &no_writer;
         link = &(*link)->next_of_thread) {
        struct writer *writer = *link;
        if (attachment_of(writer) == om) {
            *link = writer->next_of_thread;
            writer->next_of_thread = omi_thread_writers;
            omi_thread_writers = writer;
            return true;
        }
    }
    return false;
}

omi_status omi_register_writer(omshm *om, struct writer **writer)
{
    if (om == NULL)
        return fail_null("om");
    if (!om->object.writable)
        return FAIL(OMSHM_EREADONLY, name_of(om),
                    "this call needs an attachment that was opened without OMSHM_READONLY");
    omi_status status = bring_to_front(om) ? OMSHM_OK : make_writer(om);
    *writer = omi_thread_writers;
    return status;
}

bool omi_thread_is_reading(void)
{
    const struct writer *writer = omi_thread_writers;
    while (writer != NULL && writer->section.depth == 0)
        writer = writer->next_of_thread;
    return writer != NULL;
}

/* The forking thread keeps its read sections, in slots of its own. */
void omi_registry_after_fork(void)
{
    for (struct writer **link = &process_writers; *link != NULL;) {
        struct writer *writer = *link;
        omshm *om = attachment_of(writer);
        bool mine = pthread_equal(writer->thread, pthread_self());
        if (mine && writer->section.depth != 0 && om->token != 0 &&
            take_slot(om, writer) == OMSHM_OK) {
            writer->pinned = NULL;
            writer_pin(writer);
            omi_section_inherit(writer);
            link = &writer->next_of_process;
            continue;
        }
        *link = writer->next_of_process;
        if (mine) {
            free(writer->section.already_deleted);
            atomic_store(&writer->om, NULL);
        } else {
            free(writer); /* its section may be half changed, so that list is left */
        }
    }
    free_unregistered();
}
