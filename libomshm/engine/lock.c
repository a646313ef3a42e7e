#include "engine/lock.h"

#include "segment/liveness.h"

#include <sched.h>

#define NESTED_SPINS 64
#define DRAIN_SPINS 256
#define DRAIN_SLEEP_NS 20000
#define DRAIN_PATIENCE_NS (4 * NS_PER_MS)

static void note_obstacle(struct writer *writer, enum lock_role role, uint32_t word)
{
    uint32_t group = role < HOLD_GROUPS ? LOAD(&writer->slot->held[role]) : 0;
    writer->obstacle = (struct obstacle){role, lock_owner(word), LOAD(&writer->header->era),
                                         pair_make(word, group)};
}

/* An attempt that holds nothing yet gives up at once, and backs off outside its turn. */
bool omi_lock_contend(struct writer *writer, enum lock_role role, word32 *lock)
{
    for (unsigned spins = writer->holding != 0 ? NESTED_SPINS : 0;;) {
        uint32_t word = LOAD(lock);
        if (lock_owner(word) == 0 && lock_try(writer, lock, word))
            return true;
        if (lock_owner(word) == 0)
            continue;
        if (spins-- == 0) {
            note_obstacle(writer, role, word);
            return false;
        }
        cpu_relax();
    }
}

enum outcome omi_lock_admit(struct writer *writer)
{
    uint32_t gate = FENCED_LOAD(&writer->header->gate);
    if (lock_owner(gate) != 0 && !lock_is_held(writer, HOLD_GATE)) {
        note_obstacle(writer, HOLD_GATE, gate);
        return BLOCKED;
    }
    return view_is_stale(writer->view, writer->header) ? STALE_VIEW : DONE;
}

word32 *omi_lock_word(struct header *header, enum lock_role role)
{
    switch (role) {
    case HOLD_LIST:
        return &header->list_lock;
    case HOLD_POOL:
        return &header->pool_lock;
    case HOLD_GROW:
        return &header->grow_lock;
    default:
        return &header->gate;
    }
}

enum outcome omi_lock_global(struct writer *writer, enum lock_role role)
{
    return lock_take(writer, role, omi_lock_word(writer->header, role));
}

/* A transfer's sources are freed before its target; the readers' validation relies on that. */
void omi_lock_release(struct writer *writer, uint32_t roles)
{
    for (uint32_t left = writer->holding & roles; left != 0; left &= left - 1) {
        word32 *lock = writer->locks[__builtin_ctz(left)];
        uint32_t word = LOAD(lock);
        if (lock_ends_era(word & ~LOCK_OWNER_MASK))
            era_advance(writer->header);
        STORE(lock, lock_next(word));
    }
    writer->holding &= ~roles;
}

uint32_t omi_locks_of(const omshm *om, const struct view *view, const struct slot *slot,
                      word32 *locks[HOLD_ROLES])
{
    uint32_t owner = (uint32_t)(slot - om->slots) + 1;
    uint32_t roles = 0;
    for (enum lock_role role = HOLD_FIRST; role < HOLD_ROLES; role++) {
        word32 *lock = omi_lock_word(om->header, role);
        if (role < HOLD_GROUPS) {
            uint32_t group = LOAD(&slot->held[role]);
            lock = view_has_group(view, group) ? &view->groups[group].lock : NULL;
        }
        locks[role] = lock;
        if (lock != NULL && lock_owner(LOAD(lock)) == owner)
            roles |= 1U << role;
    }
    /* `held` is never cleared, so an earlier turn's entry may name a group that this one holds. */
    if (locks[HOLD_SECOND] == locks[HOLD_FIRST] || locks[HOLD_SECOND] == locks[HOLD_TARGET])
        roles &= ~(1U << HOLD_SECOND);
    if (locks[HOLD_FIRST] == locks[HOLD_TARGET])
        roles &= ~(1U << HOLD_FIRST);
    return roles;
}

enum outcome omi_gate_pass(struct writer *writer)
{
    FETCH_ADD(&writer->slot->turn, 0); /* the fence that taking a lock would give */
    return omi_lock_admit(writer);
}

/* A later turn of the same slot sees the gate, so it is enough that this one ends. */
static bool turn_ends_soon(omshm *om, const struct slot *slot, uint64_t turn)
{
    for (unsigned spins = 0; spins < DRAIN_SPINS; spins++) {
        if (LOAD(&slot->turn) != turn)
            return true;
        cpu_relax();
    }
    if (omi_liveness(om, LOAD(&slot->owner)) == DEAD)
        return false;
    uint64_t deadline = omi_now_ns() + DRAIN_PATIENCE_NS;
    while (LOAD(&slot->turn) == turn) {
        if (omi_now_ns() > deadline)
            return false;
        omi_sleep_ns(DRAIN_SLEEP_NS);
    }
    return true;
}

enum outcome omi_gate_close(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    /* While a stopped process would hold the gate up anyway, everyone else may as well work. */
    const struct obstacle *last = &writer->obstacle;
    if (last->role == HOLD_ROLES && LOAD(&om->slots[last->owner - 1].turn) == last->mark)
        return BLOCKED;

    enum outcome outcome = omi_lock_global(writer, HOLD_GATE);
    if (outcome != DONE)
        return outcome;
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++) {
        const struct slot *slot = &om->slots[i];
        uint64_t turn = FENCED_LOAD(&slot->turn);
        if (slot != writer->slot && turn % 2 == 1 && !turn_ends_soon(om, slot, turn)) {
            writer->obstacle = (struct obstacle){HOLD_ROLES, i + 1, 0, turn};
            return BLOCKED;
        }
    }
    return omi_lock_admit(writer); /* one of those updates may have grown the segment */
}
