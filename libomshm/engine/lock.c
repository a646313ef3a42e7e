#include "engine/lock.h"

#define NESTED_SPINS 64

static enum outcome note_hold(struct writer *writer, enum lock_role role, uint32_t word,
                              const char *name)
{
    uint32_t number = role < LOCK_NOTES ? LOAD(&writer->slot->held[role]) : 0;
    return wait_note(&writer->wait, (struct obstacle){.name = name,
                                                      .owner = lock_owner(word),
                                                      .which = pair_make(number, role),
                                                      .mark = word,
                                                      .era = LOAD(&writer->header->era)});
}

/* An attempt that holds nothing yet gives up at once, and backs off outside its turn. */
bool omi_lock_contend(struct writer *writer, enum lock_role role, word32 *lock, const char *name)
{
    for (unsigned spins = writer->holding != 0 ? NESTED_SPINS : 0;;) {
        uint32_t word = LOAD(lock);
        if (lock_owner(word) == 0 && lock_try(writer, lock, word))
            return true;
        if (lock_owner(word) == 0)
            continue;
        if (spins-- == 0) {
            note_hold(writer, role, word, name);
            return false;
        }
        cpu_relax();
    }
}

enum outcome omi_lock_admit(struct writer *writer)
{
    uint32_t gate = FENCED_LOAD(&writer->header->gate);
    if (lock_owner(gate) != 0 && !lock_is_held(writer, HOLD_GATE))
        return note_hold(writer, HOLD_GATE, gate, GATE_NAME);
    return view_is_stale(writer->view, writer->header) ? STALE_VIEW : DONE;
}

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

void omi_lock_inherit(struct writer *heir, enum lock_role role, word32 *lock)
{
    if (lock_owner(LOAD(lock)) != heir->owner)
        return;
    for (enum lock_role other = HOLD_FIRST; other < HOLD_ROLES; other++)
        if (lock_is_held(heir, other) && heir->locks[other] == lock)
            return;
    heir->locks[role] = lock;
    heir->holding |= 1U << role;
}

void omi_inherit_engine_locks(struct writer *heir)
{
    omi_lock_inherit(heir, HOLD_POOL, &heir->header->pool_lock);
    omi_lock_inherit(heir, HOLD_GROW, &heir->header->grow_lock);
    omi_lock_inherit(heir, HOLD_GATE, &heir->header->gate);
}
