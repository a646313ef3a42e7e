#include "list/named/read.h"

#include "engine/quiesce.h"
#include "engine/turn.h"

#include <inttypes.h>

#define TRIES 4U /* before it takes the lock */
#define SPINS_A_TRY 16U
#define READ_ONLY_TRIES 64U /* before it begins to sleep */
#define PAUSE_NS UINT64_C(50000)

struct reading {
    struct list_id id;
    list_reader *read;
    void *argument;
};

static enum outcome judge(const struct view *view, enum outcome outcome)
{
    return outcome == NOT_FOUND ? stale_or_damaged(view, "a named list is damaged (I22, I23)")
                                : outcome;
}

static enum outcome try_with_lock(struct writer *writer, void *argument)
{
    const struct reading *reading = argument;
    struct list *list;
    enum outcome outcome = enter_list(writer, reading->id, &list);
    return outcome == DONE
               ? judge(writer->view, reading->read(writer->view, list, reading->argument))
               : outcome;
}

/* In a view that reaches as far as the segment, a number that leads beyond it is one in passing. */
static ALWAYS_INLINE enum outcome try_without_lock(const struct view *view,
                                                   const struct reading *reading)
{
    const struct list *list = list_at(view, reading->id.number);
    uint64_t era = LOAD(view->era);
    uint32_t lock = LOAD(&list->lock);
    if (UNLIKELY(!is_still_there(view, reading->id)))
        return as_outcome(fail_destroyed(view->om));
    if (UNLIKELY(lock_owner(lock) != 0))
        return BLOCKED;
    if (UNLIKELY(view_is_stale(view, view->header)))
        return STALE_VIEW;
    enum outcome outcome = reading->read(view, list, reading->argument);
    return LIKELY(LOAD(&list->lock) == lock && !differs(view->era, era)) ? judge(view, outcome)
                                                                         : AGAIN;
}

/* A read-only attachment can neither hold a writer back nor repair after one. */
static omi_status pause_without_lock(const omshm *om, uint64_t *deadline)
{
    *deadline = *deadline != 0 ? *deadline : omi_now_ns() + quiet_patience_ms(om) * NS_PER_MS;
    if (omi_now_ns() > *deadline)
        return FAIL(OMSHM_EBUSY, name_of(om),
                    "the list's writers left no quiet moment in %" PRIu32
                    " ms; attach for writing, which can hold them back and repair after the dead",
                    quiet_patience_ms(om));
    omi_sleep_ns(PAUSE_NS);
    return OMSHM_OK;
}

omi_status omi_read_list(omshm *om, struct list_id id, list_reader *read, void *argument)
{
    struct reading reading = {id, read, argument};
    omi_status status = OMSHM_OK;
    for (uint64_t tries = 1, deadline = 0; status == OMSHM_OK; tries++) {
        struct visit visit = visit_begin(om);
        enum outcome outcome = try_without_lock(visit.view, &reading);
        visit_end(visit);
        if (LIKELY(is_final(outcome)))
            return as_status(outcome);
        if (outcome == STALE_VIEW)
            status = omi_view_refresh(om);
        else if (tries < (om->object.writable ? TRIES : READ_ONLY_TRIES))
            cpu_relax_for(outcome == BLOCKED ? SPINS_A_TRY : 0);
        else if (om->object.writable)
            return update(om, try_with_lock, &reading);
        else
            status = pause_without_lock(om, &deadline);
    }
    return status;
}
