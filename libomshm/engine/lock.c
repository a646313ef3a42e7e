#include "engine/lock.h"

#include "segment/liveness.h"

#define NESTED_SPINS 64
#define UPDATE_NAME "an update open"

/*
 * An attempt that holds nothing yet gives up at once, and backs off outside its turn. So does one
 * that meets the hold which stopped it last time.
 */
bool omi_lock_contend(struct writer *writer, word32 *lock, const char *name)
{
    const struct obstacle *last = &writer->wait.obstacle;
    uint64_t era = LOAD(&writer->header->era);
    for (unsigned spins = writer->holding != 0 ? NESTED_SPINS : 0;;) {
        uint32_t word = LOAD(lock);
        if (lock_owner(word) == 0 && lock_try(writer, lock, word))
            return true;
        if (lock_owner(word) == 0)
            continue;
        if (spins-- == 0 || (last->lock == lock && last->mark == word)) {
            note_hold(writer, lock, word, era, name);
            return false;
        }
        cpu_relax();
    }
}

enum outcome omi_lock_admit(struct writer *writer)
{
    uint64_t era = LOAD(&writer->header->era);
    uint32_t gate = FENCED_LOAD(&writer->header->gate);
    if (lock_owner(gate) != 0 && !lock_is_held(writer, HOLD_GATE) && !writer->is_aside)
        return note_hold(writer, &writer->header->gate, gate, era, GATE_NAME);

    return view_is_stale(writer->view, writer->header) ? STALE_VIEW : DONE;
}

void omi_lock_release(struct writer *writer, uint32_t roles)
{
    lock_release(writer, roles);
}

/* ---- The locks of another slot ---- */

void omi_plan_engine_locks(struct lock_plan plans[ROLE_LIMIT])
{
    plans[HOLD_POOL] = (struct lock_plan){REGION_BASE, offsetof(struct header, pools),
                                          sizeof(struct pool), OMSHM_LOCK_POOL};
    plans[HOLD_GROW] =
        (struct lock_plan){REGION_BASE, offsetof(struct header, grow_lock), 0, OMSHM_LOCK_GROW};
    plans[HOLD_GATE] =
        (struct lock_plan){REGION_BASE, offsetof(struct header, gate), 0, OMSHM_LOCK_GATE};
}

/* NULL if the note leads beyond the view. */
static word32 *noted_lock(const struct writer *heir, unsigned role)
{
    const struct lock_plan *plan = &attachment_of(heir)->locks[role];
    uint64_t offset = plan->offset + (uint64_t)LOAD(&heir->slot->held[role]) * plan->stride;
    uint64_t end = plan->region == REGION_BASE ? offsetof(struct header, grow_lock) + 1
                                               : region_end(heir->view, plan->region);
    return plan->client_bit != 0 && offset < end
               ? (void *)((char *)heir->view->regions[plan->region] + offset)
               : NULL;
}

/* Notes are never cleared, so two may name one lock. It gets the role that is freed later. */
void omi_locks_inherit(struct writer *heir)
{
    for (unsigned role = ROLE_LIMIT; role-- > 0;) {
        word32 *lock = noted_lock(heir, role);
        bool is_held = lock != NULL && lock_owner(LOAD(lock)) == heir->owner;
        for (unsigned other = role + 1; is_held && other < ROLE_LIMIT; other++)
            is_held = !lock_is_held(heir, other) || heir->locks[other] != lock;
        heir->locks[role] = lock;
        heir->holding |= (uint32_t)is_held << role;
    }
}

/* ---- The gate ---- */

enum outcome omi_gate_pass(struct writer *writer)
{
    FETCH_ADD(&writer->slot->turn, 0); /* the fence that taking a lock would give */
    return omi_lock_admit(writer);
}

static bool keeps_the_gate_open(const struct writer *writer, const struct slot *slot, uint64_t turn)
{
    return turn % 2 == 1 && slot != writer->slot && !stands_aside(slot);
}

/* A later turn of a slot sees the gate, so it is enough that its present one ends. */
enum outcome omi_gate_close(struct writer *writer)
{
    omshm *om = attachment_of(writer);

    /* While a stopped process would hold the gate up anyway, everyone else may as well work. */
    for (struct slot *slot = om->slots; slot < om->slots + slots_used(om); slot++) {
        uint64_t turn = LOAD(&slot->turn);
        if (keeps_the_gate_open(writer, slot, turn) && is_in_hinted_turn(slot, &slot->long_turn) &&
            omi_activity(om, &slot->origin, LOAD(&slot->owner)) != ACTIVITY_RUNNABLE)
            return note_turn(writer, slot, turn, UPDATE_NAME);
    }
    enum outcome outcome = lock_take(writer, HOLD_GATE, &writer->header->gate, GATE_NAME);
    if (outcome != DONE)
        return outcome;
    for (struct slot *slot = om->slots; slot < om->slots + slots_used(om); slot++) {
        uint64_t turn = FENCED_LOAD(&slot->turn);
        if (keeps_the_gate_open(writer, slot, turn) && !omi_turn_ends_soon(writer, slot, turn))
            return note_turn(writer, slot, turn, UPDATE_NAME);
    }
    return omi_lock_admit(writer); /* one of those updates may have grown the segment */
}
