/*
 * The spinlocks in the segment. All are taken inside a turn, in the order that
 * docs/design/README.md states. The order only spares retries: a lock that stays taken makes the
 * attempt give up all that it holds.
 */
#ifndef OMSHM_ENGINE_LOCK_H
#define OMSHM_ENGINE_LOCK_H

#include "engine/changes.h"

/* Half of the cycle of a lock's version, as a mask of the word. */
#define LOCK_HALF_CYCLE 0x7fffffffU
#define LOCK_VERSION_STEP (LOCK_OWNER_MASK + 1)

static inline uint32_t lock_owner(uint32_t word)
{
    return word & LOCK_OWNER_MASK;
}

/* What a held lock's word becomes when it is freed. */
static inline uint32_t lock_next(uint32_t word)
{
    return (word | LOCK_OWNER_MASK) + 1;
}

/* Whether the hold that follows this free word must begin a new era before it ends (I9). */
static inline bool lock_ends_era(uint32_t free_word)
{
    return ((free_word + LOCK_VERSION_STEP) & LOCK_HALF_CYCLE) == 0;
}

static inline bool lock_is_held(const struct writer *writer, unsigned role)
{
    return writer->holding >> role & 1;
}

/* Begins a new era (I9). */
static ALWAYS_INLINE void era_advance(struct header *header)
{
    FETCH_ADD(&header->era, ERA_STEP);
}

static ALWAYS_INLINE bool lock_try(const struct writer *writer, word32 *lock, uint32_t free_word)
{
    return COMPARE_AND_SWAP(lock, &free_word, free_word | writer->owner);
}

/*
 * After a lock: either this sees a closed gate, or its closer sees the earlier odd turn. It is
 * false too while changes are noted, and only omi_lock_admit() tells the two apart.
 */
static ALWAYS_INLINE bool gate_is_open(const struct header *header)
{
    return (FENCED_LOAD(&header->gate) & (LOCK_OWNER_MASK | GATE_NOTING)) == 0;
}

/* wait_note() for a lock that was found held as `word`, within `era`. */
static inline enum outcome note_hold(struct writer *writer, const word32 *lock, uint32_t word,
                                     uint64_t era, const char *name)
{
    return wait_note(&writer->wait, (struct obstacle){name, lock, lock_owner(word), word, era});
}

#define GATE_NAME "the gate"

/* The rest of lock_take(). */
bool omi_lock_contend(struct writer *writer, word32 *lock, const char *name);
enum outcome omi_lock_admit(struct writer *writer, unsigned role) __attribute__((cold));

/*
 * On DONE the gate does not keep the writer out, and whatever the lock guards lies within the
 * writer's view. On any other outcome the attempt must end. `name` is for messages.
 */
static ALWAYS_INLINE enum outcome lock_take(struct writer *writer, unsigned role, word32 *lock,
                                            const char *name)
{
    if (UNLIKELY(!lock_try(writer, lock, LOAD(lock) & ~LOCK_OWNER_MASK)) &&
        !omi_lock_contend(writer, lock, name))
        return BLOCKED;
    writer->locks[role] = lock;
    writer->holding |= 1U << role;
    if (UNLIKELY(!gate_is_open(writer->header) || view_is_stale(writer->view, writer->header)))
        return omi_lock_admit(writer, role);
    return DONE;
}

/* For a role with several locks. The number is noted first, so that recovery can find the lock. */
static ALWAYS_INLINE enum outcome lock_take_noted(struct writer *writer, unsigned role,
                                                  uint32_t number, word32 *lock, const char *name)
{
    STORE(&writer->slot->held[role], number);
    return lock_take(writer, role, lock, name);
}

/* Frees those locks in `roles`, a bit each, that the writer holds, in the order of the roles. */
static ALWAYS_INLINE void lock_release(struct writer *writer, uint32_t roles)
{
    for (uint32_t left = writer->holding & roles; left != 0; left &= left - 1) {
        word32 *lock = writer->locks[__builtin_ctz(left)];
        uint32_t word = LOAD(lock);
        if (UNLIKELY(lock_ends_era(word & ~LOCK_OWNER_MASK)))
            era_advance(writer->header);
        STORE(lock, lock_next(word));
    }
    writer->holding &= ~roles;
}

/* The same, out of line. */
void omi_lock_release(struct writer *writer, uint32_t roles);

/* Gives `heir`, which stands for a slot, the locks that the slot has noted and holds. */
void omi_locks_inherit(struct writer *heir);

/* The OMSHM_LOCK_ bits of those that a slot seems to hold. The caller is in view_enter(). */
uint32_t omi_locks_shown(const struct view *view, const struct slot *slot);

/* Whether a lock in the writer's view still has this word. It is called outside a turn. */
bool omi_lock_is_unchanged(const struct writer *writer, const word32 *lock, uint64_t word);

/* How many bytes of its region the locks of a role lie within. */
uint64_t omi_locks_end(const struct view *view, const struct lock_plan *plan);

/* The plans of the engine's own locks. */
void omi_plan_engine_locks(struct lock_plan plans[ROLE_LIMIT]);

/* ---- The gate ----
 *
 * The gate is a lock that every update only reads, just after it has taken another. Its holder can
 * therefore be alone in the segment.
 */

/* Admits an attempt that has work to do before it knows which lock it needs. */
enum outcome omi_gate_pass(struct writer *writer);

/* Whether it was the gate that has just made an attempt BLOCKED. */
static inline bool is_at_the_gate(const struct writer *writer)
{
    return writer->wait.obstacle.lock == &writer->header->gate;
}

/* Takes the gate's lock, and waits for no update. */
enum outcome omi_gate_lock(struct writer *writer);

/*
 * Closes the gate and waits for the updates under way. On DONE the writer is alone until its turn
 * ends, and its view is current.
 */
enum outcome omi_gate_close(struct writer *writer);

#endif
