#include "engine/slots.h"

#include "engine/epoch.h"
#include "engine/recover.h"
#include "segment/liveness.h"
#include "segment/space.h"

/* A slot may be kept if its number and the slots that its attachment keeps add up to less. */
#define KEEPING_LIMIT THRESHOLD(2560U, 4U)

/* The last slots that have memory are not kept. Half of them are for brief calls alone. */
#define SPARE_SLOTS THRESHOLD(32U, 4U)

/* Those who only read leave the later ones to the writers. */
#define READING_LIMIT (KEEPING_LIMIT / 4)

struct slot omi_no_slot = {.turn = 1, .visits = 1};

static word64 *active_word(const omshm *om, const struct slot *slot)
{
    return &om->header->active_slots[(slot - om->slots) / 64];
}

static uint64_t active_bit(const omshm *om, const struct slot *slot)
{
    return UINT64_C(1) << (slot - om->slots) % 64;
}

/* Its thread has ended, or been fenced off. */
static void end_reading(struct slot *slot)
{
    if (LOAD(&slot->visits) % 2 == 1)
        COUNT_UP(&slot->visits);
    if (LOAD(&slot->is_copying))
        STORE(&slot->is_copying, 0);
}

bool omi_slot_adopt(omshm *om, struct slot *slot, uint64_t token)
{
    if (!COMPARE_AND_SWAP(&slot->owner, &token, om->token))
        return false;
    STORE(&slot->aside, 0);
    end_reading(slot);
    omi_note_pid_namespace(om, &slot->origin);
    SET_BITS(active_word(om, slot), active_bit(om, slot));
    if (token != 0)
        omi_section_clear(slot);
    return true;
}

bool omi_slot_leave(omshm *om, struct slot *slot)
{
    if (is_in_turn(slot)) {
        STORE(&slot->owner, token_ended(om->token));
        return false;
    }
    if ((LOAD(&slot->epoch) | LOAD(&slot->pin)) != 0)
        omi_section_clear(slot);
    end_reading(slot);
    CLEAR_BITS(active_word(om, slot), active_bit(om, slot));
    STORE(&slot->owner, 0);
    omi_horizon_advance(om);
    wake_one_if_any(&om->header->vacancy);
    return true;
}

/* The user's code may need a further slot, so the slot that it runs in is no brief call's. */
static uint32_t slots_open_to(const omshm *om, const struct writer *writer)
{
    return slots_backed(om) -
           (uint32_t)min64(writer->is_aside ? SPARE_SLOTS / 2 : 0, slots_backed(om));
}

static struct slot *take_free_slot(omshm *om, const struct writer *writer)
{
    uint32_t end = (uint32_t)min64(slots_used(om), slots_open_to(om, writer));
    for (uint32_t first = 0; first < end; first += 64) {
        for (uint64_t left = ~LOAD(&om->header->active_slots[first / 64]); left != 0;
             left &= left - 1) {
            struct slot *slot = &om->slots[first + (uint32_t)__builtin_ctzll(left)];
            if (slot >= om->slots + end)
                break;
            if (LOAD(&slot->owner) == 0 && !is_in_turn(slot) && omi_slot_adopt(om, slot, 0))
                return slot;
        }
    }
    return NULL;
}

static omi_status back_more_slots(omshm *om)
{
    if (slots_backed(om) == SLOT_LIMIT)
        return FAIL(OMSHM_EBUSY, name_of(om), "all %u writer slots are in calls or read sections",
                    SLOT_LIMIT);
    return omi_space_back_slots(om, (uint32_t)min64(slots_backed(om) + SPARE_SLOTS, SLOT_LIMIT));
}

/* Looking for the dead only at each power of two keeps a crowd's start-up linear. */
static omi_status find_slot(omshm *om, const struct writer *writer, enum reaping reaping,
                            struct slot **slot)
{
    omi_status status = OMSHM_OK;
    while (status == OMSHM_OK && (*slot = take_free_slot(om, writer)) == NULL) {
        uint32_t used = slots_used(om);
        bool is_last = used >= slots_open_to(om, writer);
        if (reaping != REAP_NONE && ((used & (used - 1)) == 0 || is_last) &&
            ((status = omi_reap(om, reaping)) != OMSHM_OK ||
             (*slot = take_free_slot(om, writer)) != NULL))
            break;
        if (is_last)
            status = back_more_slots(om);
        else
            COMPARE_AND_SWAP(&om->header->slots_used, &used, used + 1);
    }
    return status;
}

/* Some slots are always held by calls alone, so one comes free unless those wait for a lock. */
static omi_status await_slot(omshm *om, const struct writer *writer, struct slot **slot)
{
    struct wait_queue *vacancy = &om->header->vacancy;
    struct limit limit = {
        .timeout_ms = om->lock_timeout_ms != 0 ? (int)min64(om->lock_timeout_ms, INT32_MAX) : -1};
    for (struct nap nap = {0, 1, USUAL_WATCH_NS, .limit = &limit};;) {
        nap.ticket = wait_queue_join(vacancy);
        omi_status status = find_slot(om, writer, nap.has_watched ? REAP_ALL : REAP_NONE, slot);
        if ((status != OMSHM_EBUSY && status != OMSHM_ENOSPC) ||
            omi_now_ns() >= omi_limit_deadline(&limit))
            return status;
        nap.ticket = wait_queue_settle(vacancy, nap.ticket);
        if ((status = omi_nap(writer, vacancy, &nap)) != OMSHM_OK)
            return status;
    }
}

/* Only a thread's first call asks for the memory, so a full /dev/shm does not slow the others. */
static bool may_keep(omshm *om, uint32_t number, bool is_first)
{
    return number + om->kept_slots < KEEPING_LIMIT &&
           (number + SPARE_SLOTS < slots_backed(om) ||
            (is_first && back_more_slots(om) == OMSHM_OK));
}

static void set_changing(struct writer *writer, bool is_changing)
{
    atomic_signal_fence(memory_order_seq_cst);
    writer->is_changing_slots = is_changing;
    atomic_signal_fence(memory_order_seq_cst);
}

/* Otherwise a new slot could spend what it frees while the others cannot (memory/quota.h). */
static void freeze_if_overdrawn(const omshm *om, struct slot *slot)
{
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        uint64_t allowance = LOAD(&slot->caches[pool].allowance);
        if (is_overdrawn(om, pool) && !is_frozen_allowance(allowance))
            COMPARE_AND_SWAP(&slot->caches[pool].allowance, &allowance, allowance - FROZEN);
    }
}

static void move_in(omshm *om, struct writer *writer, struct slot *slot)
{
    if (writer->is_aside) {
        STORE(&slot->turn_before_aside, LOAD(&slot->turn));
        STORE(&slot->aside, 1);
    }
    freeze_if_overdrawn(om, slot);
    uint32_t number = (uint32_t)(slot - om->slots);
    writer->is_borrowing = !may_keep(om, number, writer->owner == 0);
    if (!writer->is_borrowing)
        om->kept_slots++;
    writer->owner = number + 1;
    writer->slot = slot;
}

omi_status omi_slot_take(omshm *om, struct writer *writer, bool may_wait)
{
    struct slot *slot = NULL;
    set_changing(writer, true);
    omi_status status = find_slot(om, writer, REAP_ALL, &slot);
    if (may_wait && (status == OMSHM_EBUSY || status == OMSHM_ENOSPC))
        status = await_slot(om, writer, &slot);
    if (slot != NULL)
        move_in(om, writer, slot);
    set_changing(writer, false);
    return status;
}

void omi_slot_take_to_read(omshm *om, struct writer *writer)
{
    struct slot *slot = NULL;
    set_changing(writer, true);
    if (active_slots_count(om) <= READING_LIMIT &&
        find_slot(om, writer, REAP_IDLE, &slot) == OMSHM_OK)
        move_in(om, writer, slot);
    set_changing(writer, false);
    if (writer->is_borrowing)
        omi_slot_give_back(writer);
}

void omi_slot_give_back(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    struct slot *slot = writer->slot;
    if (om == NULL || slot == &omi_no_slot)
        return;
    set_changing(writer, true);
    writer->slot = &omi_no_slot;
    omi_slot_leave(om, slot);
    set_changing(writer, false);
}

omi_status omi_slot_expect_lasting(const struct writer *writer)
{
    omshm *om = attachment_of(writer);
    omi_status status = OMSHM_OK;
    while (status == OMSHM_OK && writer->owner + SPARE_SLOTS / 2 > slots_backed(om))
        status = back_more_slots(om);
    return status;
}
