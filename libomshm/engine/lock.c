#include "engine/lock.h"

#include "engine/visit.h"
#include "segment/chunks.h"
#include "segment/liveness.h"
#include "segment/space.h"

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

enum outcome omi_lock_admit(struct writer *writer, unsigned role)
{
    uint64_t era = LOAD(&writer->header->era);
    uint32_t gate = FENCED_LOAD(&writer->header->gate);
    if (lock_owner(gate) != 0 && !lock_is_held(writer, HOLD_GATE) && !writer->is_aside)
        return note_hold(writer, &writer->header->gate, gate, era, GATE_NAME);
    if (view_is_stale(writer->view, writer->header))
        return STALE_VIEW;
    note_change_at(writer->view, writer->view->om->locks[role].region, writer->locks[role]);
    return DONE;
}

void omi_lock_release(struct writer *writer, uint32_t roles)
{
    lock_release(writer, roles);
}

/* ---- The locks of another slot ---- */

void omi_plan_engine_locks(struct lock_plan plans[ROLE_LIMIT])
{
    plans[HOLD_POOL] = (struct lock_plan){REGION_BASE, offsetof(struct header, pools),
                                          sizeof(struct pool), OMSHM_LOCK_POOL, "pool"};
    plans[HOLD_GROW] = (struct lock_plan){REGION_BASE, offsetof(struct header, grow_lock), 0,
                                          OMSHM_LOCK_GROW, "growth"};
    plans[HOLD_GATE] = (struct lock_plan){REGION_BASE, offsetof(struct header, gate), 0,
                                          OMSHM_LOCK_GATE, "the gate"};
}

uint64_t omi_locks_end(const struct view *view, const struct lock_plan *plan)
{
    if (plan->client_bit == 0 || plan->stride == 0)
        return plan->client_bit != 0 ? plan->offset + 1 : 0;
    return plan->region == REGION_BASE ? offsetof(struct header, trimming)
                                       : region_end(view, plan->region);
}

static uint64_t noted_offset(const struct lock_plan *plan, const struct slot *slot, unsigned role)
{
    return plan->offset + (uint64_t)LOAD(&slot->held[role]) * plan->stride;
}

static word32 *lock_at(const struct view *view, const struct lock_plan *plan, uint64_t offset)
{
    return (void *)((char *)view->regions[plan->region] + offset);
}

static bool lies_in_absent_chunk(const struct view *view, const struct lock_plan *plan,
                                 uint64_t offset)
{
    const struct geometry *geometry = &view->om->geometry;
    return may_have_holes(geometry, plan->region) &&
           !is_present(view, geometry->plans[plan->region].scale, offset / plan->stride);
}

/*
 * NULL unless the heir holds it. An old note may lead into a hole. But a lock that is held has its
 * memory, even in an absent chunk, since the slot's turn has not ended.
 */
static word32 *noted_lock(const struct writer *heir, unsigned role)
{
    const struct view *view = heir->view;
    const struct lock_plan *plan = &view->om->locks[role];
    uint64_t offset = noted_offset(plan, heir->slot, role);
    if (offset >= omi_locks_end(view, plan) ||
        (lies_in_absent_chunk(view, plan, offset) &&
         lock_owner(omi_space_peek(view->om, plan->region, offset)) != heir->owner))
        return NULL;
    word32 *lock = lock_at(view, plan, offset);
    return lock_owner(LOAD(lock)) == heir->owner ? lock : NULL;
}

/* Notes are never cleared, so two may name one lock. It gets the role that is freed later. */
void omi_locks_inherit(struct writer *heir)
{
    for (unsigned role = ROLE_LIMIT; role-- > 0;) {
        word32 *lock = noted_lock(heir, role);
        bool is_held = lock != NULL;
        for (unsigned other = role + 1; is_held && other < ROLE_LIMIT; other++)
            is_held = !lock_is_held(heir, other) || heir->locks[other] != lock;
        heir->locks[role] = lock;
        heir->holding |= (uint32_t)is_held << role;
    }
}

uint32_t omi_locks_shown(const struct view *view, const struct slot *slot)
{
    omshm *om = view->om;
    uint32_t bits = 0;
    for (unsigned role = 0; role < ROLE_LIMIT && is_in_turn(slot); role++) {
        const struct lock_plan *plan = &om->locks[role];
        uint64_t offset = noted_offset(plan, slot, role);
        if (offset >= omi_locks_end(view, plan))
            continue;
        uint32_t word = may_have_holes(&om->geometry, plan->region)
                            ? omi_space_peek(om, plan->region, offset)
                            : LOAD(lock_at(view, plan, offset));
        bits |= lock_owner(word) == slot - om->slots + 1 ? plan->client_bit : 0;
    }
    return bits;
}

/* No one needs a lock in an absent chunk. */
bool omi_lock_is_unchanged(const struct writer *writer, const word32 *lock, uint64_t word)
{
    const struct view *view = writer->view;
    struct visit visit = visit_begin(view->om);
    bool is_absent = false;
    for (const struct lock_plan *plan = view->om->locks; plan < view->om->locks + ROLE_LIMIT;
         plan++) {
        uint64_t offset = (uintptr_t)lock - (uintptr_t)view->regions[plan->region];
        is_absent |= offset < omi_locks_end(view, plan) && lies_in_absent_chunk(view, plan, offset);
    }
    bool is_unchanged = !is_absent && LOAD(lock) == word;
    visit_end(visit);
    return is_unchanged;
}

/* ---- The gate ---- */

enum outcome omi_gate_pass(struct writer *writer)
{
    FETCH_ADD(&writer->slot->turn, 0); /* the fence that taking a lock would give */
    return omi_lock_admit(writer, HOLD_GATE);
}

enum outcome omi_gate_lock(struct writer *writer)
{
    word32 *gate = &writer->header->gate;
    enum outcome outcome = lock_take(writer, HOLD_GATE, gate, GATE_NAME);
    if (lock_is_held(writer, HOLD_GATE) && (LOAD(gate) & GATE_NOTING / 2) != 0) {
        era_advance(writer->header); /* its version begins again, or it would run into that bit */
        atomic_fetch_and(gate, ~(GATE_NOTING / 2));
    }
    return outcome;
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
    enum outcome outcome = omi_gate_lock(writer);
    if (outcome != DONE)
        return outcome;
    for (struct slot *slot = om->slots; slot < om->slots + slots_used(om); slot++) {
        uint64_t turn = FENCED_LOAD(&slot->turn);
        if (keeps_the_gate_open(writer, slot, turn) && !omi_turn_ends_soon(writer, slot, turn))
            return note_turn(writer, slot, turn, UPDATE_NAME);
    }
    return omi_lock_admit(writer, HOLD_GATE); /* one of those updates may have grown the segment */
}
