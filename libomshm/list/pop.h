/* Taking the item at an end of the list, and waiting for one. */
#ifndef OMSHM_LIST_POP_H
#define OMSHM_LIST_POP_H

#include "engine/turn.h"
#include "list/place.h"

struct pop {
    /* Asked: */
    struct list_id list;
    bool back;
    bool only_looks;   /* it leaves the item where it is */
    bool bounds_locks; /* the limit holds for those too */
    bool is_optional;  /* where it would have to sleep, it gives OMSHM_EEMPTY and no message */
    struct limit limit;
    struct wait_queue *queue; /* to sleep at, if it waits for one item and not for any; or NULL */

    /* Unless NULL, it comes before each sleep, outside a turn, and may ask for closer watching. */
    omi_status (*watch)(struct writer *writer, struct pop *pop, struct nap *nap);

    /* Between omi_pop() and its attempt: */
    bool will_sleep, has_slept;
    uint32_t ticket; /* with which to sleep */
    bool empty;      /* the attempt clears it first */

    omshm_entry entry;
};

/*
 * Runs the attempt until it has found an item, and sleeps in between. The attempt's argument is
 * `pop`, which may be the start of a larger struct.
 */
omi_status omi_pop(omshm *om, attempt_function *attempt, struct pop *pop);

/* omshm_pop_front() in any circumstances. */
omi_status omi_pop_front(omshm *om, int timeout_ms, omshm_entry *entry);

/* The same if that takes no sleep, whether for an item or for a lock. */
bool omi_pop_at_once(omshm *om, omshm_entry *entry);

/* Whether a pop would find an item, without a sleep: DONE, NOT_FOUND, BLOCKED or a failure. */
enum outcome omi_pop_would_succeed(omshm *om, struct list_id list);

/* Whether no item can have become available in the list without a waking of its consumers. */
static inline bool has_caught_up(const struct view *view, const struct list *list)
{
    return LIKELY(LOAD(&list->edition) == (uint32_t)LOAD(&list_words(view)->edition));
}

/* When its waiting consumers are to look again without a waking, by the wall clock; or NEVER. */
static inline uint64_t next_due(const struct list *list)
{
    uint64_t due = LOAD(&list->due);
    return due != 0 ? due : NEVER;
}

/* The attempt for omi_pop(), for a list without hooks. */
enum outcome omi_try_pop(struct writer *writer, void *pop);

/*
 * What any such attempt does on finding nothing, under the locks that any arrival needs. Nothing
 * comes by itself before `due`, which may be NEVER. Returns DONE.
 */
enum outcome omi_pop_found_none(const struct writer *writer, struct list *list, struct pop *pop,
                                uint64_t due);

/* The rest of pop_wake_next(). */
void omi_pop_wake_next(struct writer *writer, bool back, struct place place);

/* What it does before it takes an item: one that has slept wakes another, if more may be left. */
static inline void pop_wake_next(struct writer *writer, const struct pop *pop, struct place place)
{
    if (UNLIKELY(pop->has_slept))
        omi_pop_wake_next(writer, pop->back, place);
}

/* Turns a place into that of the next live item in its locked group, if there is one. */
bool omi_find_live_in_group(const struct view *view, bool back, struct place *place);

/* Moves the front past a locked group of ghosts, so that no pop has to walk over them again. */
enum outcome omi_advance_front(struct writer *writer, struct list *list, uint32_t front);

#endif
