#include "engine/registry.h"

#include "base/error.h"
#include "base/system.h"
#include "engine/epoch.h"
#include "engine/slots.h"
#include "segment/liveness.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>

static struct writer no_writer;
THREAD_LOCAL struct writer *omi_thread_writers = &no_writer;
THREAD_LOCAL struct writer *omi_thread_asides = &no_writer;

static struct writer *process_writers; /* of all threads; under the process mutex */
static pthread_key_t exit_key;

static struct writer **thread_list(bool is_aside)
{
    return is_aside ? &omi_thread_asides : &omi_thread_writers;
}

static bool is_mine(const struct writer *writer)
{
    return pthread_equal(writer->thread, pthread_self());
}

static void orphan(struct writer *writer)
{
    atomic_store(&writer->quick_om, NULL);
    atomic_store(&writer->om, NULL);
}

/* A thread that is left inside a call may go on, so it keeps its view. Returns false then. */
static bool retire_writer(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    orphan(writer);
    if (writer->slot != &omi_no_slot && !writer->is_borrowing)
        om->kept_slots--;
    if (writer->slot != &omi_no_slot && !omi_slot_leave(om, writer->slot))
        return false;
    omi_view_unpin(writer->pinned);
    return true;
}

/* The last writer of a closed attachment takes the fence with it. */
static void free_writer(struct writer *writer)
{
    bool is_last = writer->fence.start != NULL;
    for (struct writer **link = &process_writers; *link != NULL;) {
        if (*link == writer) {
            *link = writer->next_of_process;
        } else {
            is_last &= (*link)->fence.start != writer->fence.start;
            link = &(*link)->next_of_process;
        }
    }
    if (is_last)
        munmap(writer->fence.start, writer->fence.bytes);
    free(writer->section.unseen);
    free(writer);
}

static void free_retired(struct writer **link)
{
    while (*link != &no_writer) {
        struct writer *writer = *link;
        if (attachment_of(writer) == NULL) {
            *link = writer->next_of_thread;
            free_writer(writer);
        } else {
            link = &writer->next_of_thread;
        }
    }
}

void omi_free_retired_writers(void)
{
    free_retired(&omi_thread_writers);
    free_retired(&omi_thread_asides);
}

static void on_thread_exit(void *unused)
{
    (void)unused;
    omi_process_lock();
    /* The lists may have been cut short in the middle of a change. */
    omi_thread_writers = omi_thread_asides = &no_writer;
    for (struct writer *writer = process_writers; writer != NULL; writer = writer->next_of_process)
        if (is_mine(writer) && attachment_of(writer) != NULL)
            retire_writer(writer);
    /* Only now, as free() hangs if the thread has ended inside malloc(). */
    for (struct writer *writer = process_writers, *next; writer != NULL; writer = next) {
        next = writer->next_of_process;
        if (is_mine(writer))
            free_writer(writer);
    }
    omi_process_unlock();
}

bool omi_registry_setup(void)
{
    return pthread_key_create(&exit_key, on_thread_exit) == 0;
}

struct leavers omi_retire_writers(omshm *om)
{
    struct leavers leavers = {false, false};
    for (struct writer *writer = process_writers; writer != NULL;
         writer = writer->next_of_process) {
        if (attachment_of(writer) != om)
            continue;
        if (is_mine(writer)) {
            leavers.in_mid_turn |= !retire_writer(writer);
        } else {
            orphan(writer);
            leavers.of_other_threads = true;
        }
    }
    return leavers;
}

bool omi_hand_fence_to_writers(struct mapping fence)
{
    bool handed = false;
    for (struct writer *writer = process_writers; writer != NULL;
         writer = writer->next_of_process) {
        if (attachment_of(writer) == NULL && (char *)writer->header == fence.start) {
            writer->fence = fence;
            handed = true;
        }
    }
    return handed;
}

static omi_status enrol(omshm *om, struct writer *writer, bool comes_first)
{
    omi_process_lock();
    omi_free_retired_writers();
    omi_status status = om->token != 0 ? OMSHM_OK : omi_token_take(om);
    if (status == OMSHM_OK) {
        writer_pin(writer);
        writer->next_of_process = process_writers;
        process_writers = writer;
        struct writer **link = thread_list(writer->is_aside);
        if (!comes_first && *link != &no_writer)
            link = &(*link)->next_of_thread;
        writer->next_of_thread = *link;
        *link = writer;
    }
    omi_process_unlock();
    return status;
}

static omi_status make_writer(omshm *om, bool is_aside, bool comes_first)
{
    struct shield shield = omi_shield_up();
    /* A line of its own: every call writes to it. */
    struct writer *writer = aligned_alloc(128, round_up(sizeof *writer, 128));
    omi_status status;
    if (writer == NULL || pthread_setspecific(exit_key, &no_writer) != 0) {
        status = FAIL(OMSHM_ENOMEM, name_of(om), "there is no memory for this thread's writer");
    } else {
        *writer = (struct writer){.om = om,
                                  .quick_om = om->is_extended ? NULL : om,
                                  .header = om->header,
                                  .slot = &omi_no_slot,
                                  .is_aside = is_aside,
                                  .inode = om->object.inode,
                                  .thread = pthread_self()};
        status = enrol(om, writer, comes_first);
    }
    if (status != OMSHM_OK)
        free(writer);
    omi_shield_down(&shield);
    return status;
}

static bool bring_to_front(const omshm *om, struct writer **list)
{
    for (struct writer **link = list; *link != &no_writer; link = &(*link)->next_of_thread) {
        struct writer *writer = *link;
        if (attachment_of(writer) == om) {
            *link = writer->next_of_thread;
            writer->next_of_thread = *list;
            *list = writer;
            return true;
        }
    }
    return false;
}

static omi_status enter_as(omshm *om, bool is_aside, struct writer **writer)
{
    omi_status status = resolve_alias(&om);
    if (status != OMSHM_OK)
        return status;
    if (!om->object.writable)
        return fail_read_only(om);
    if (!omi_is_of_this_copy(om))
        return FAIL(OMSHM_EINVAL, name_of(om),
                    "another copy of the library in this process opened this attachment; open "
                    "the segment with each copy that uses it");
    struct writer **list = thread_list(is_aside);
    status = bring_to_front(om, list) ? OMSHM_OK : make_writer(om, is_aside, true);
    *writer = *list;
    if (status != OMSHM_OK)
        return status;
    bool has_slot = (*writer)->slot != &omi_no_slot;
    if ((*writer)->is_changing_slots || (has_slot && is_in_turn((*writer)->slot)))
        return FAIL(OMSHM_EBUSY, name_of(om),
                    "this thread is in the middle of another call, which a signal handler has cut "
                    "short; it can only read, or close the attachment");
    (*writer)->calls++;
    (*writer)->wait.limit = NULL;
    status = has_slot ? OMSHM_OK : omi_slot_take(om, *writer, true);
    return status == OMSHM_OK ? status : writer_leave(*writer, status);
}

omi_status omi_writer_enter(omshm *om, struct writer **writer)
{
    return enter_as(om, false, writer);
}

/* A signal handler may read in the middle of an update, which relies on its writer being first. */
struct slot *omi_slot_for_reading(omshm *om)
{
    struct writer *writer = writer_find(om);
    if (writer != NULL && (writer->slot != &omi_no_slot || writer->has_asked_to_read))
        return writer->slot;
    int saved = errno;
    if (writer == NULL && om->token != 0 && omi_is_of_this_copy(om) &&
        make_writer(om, false, false) == OMSHM_OK)
        writer = writer_find(om);
    if (writer != NULL && writer->calls == 0 && !writer->is_changing_slots) {
        writer->has_asked_to_read = true;
        omi_slot_take_to_read(om, writer);
    }
    errno = saved;
    return writer != NULL ? writer->slot : &omi_no_slot;
}

bool omi_thread_is_aside(const omshm *om)
{
    for (const struct writer *each = omi_thread_asides; each != &no_writer;
         each = each->next_of_thread)
        if (each->calls != 0 && each->inode == om->object.inode && attachment_of(each) != NULL)
            return true;
    return false;
}

omi_status omi_writer_enter_aside(omshm *om, struct writer **writer)
{
    if (omi_thread_is_aside(om)) /* it would wait for itself */
        return FAIL(OMSHM_EBUSY, name_of(om),
                    "this thread is inside the combiner already; the function that it runs must "
                    "return, and cannot call the combiner itself");
    return enter_as(om, true, writer);
}

bool omi_thread_is_reading(void)
{
    const struct writer *writer = omi_thread_writers;
    while (writer != NULL && (writer->section.depth == 0 || attachment_of(writer) == NULL))
        writer = writer->next_of_thread;
    return writer != NULL;
}

static bool continue_section(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    if (om == NULL || writer->section.depth == 0 || om->token == 0)
        return false;
    writer->slot = &omi_no_slot;
    if (omi_slot_take(om, writer, false) != OMSHM_OK)
        return false;
    writer->pinned = NULL;
    writer_pin(writer);
    omi_section_inherit(writer);
    return true;
}

/* The forking thread keeps its read sections, in slots of its own. */
void omi_registry_after_fork(void)
{
    for (struct writer *writer = process_writers, *next; writer != NULL; writer = next) {
        next = writer->next_of_process;
        if (!is_mine(writer)) {
            writer->section.unseen = NULL; /* it may be half changed */
            free_writer(writer);
        } else if (!continue_section(writer)) {
            orphan(writer);
        }
    }
    omi_free_retired_writers();
}
