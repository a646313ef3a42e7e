#include "engine/gate.h"

#define UPDATE_NAME "an update open"

enum outcome omi_gate_pass(struct writer *writer)
{
    FETCH_ADD(&writer->slot->turn, 0); /* the fence that taking a lock would give */
    return omi_lock_admit(writer);
}

static enum outcome lock_gate(struct writer *writer, uint32_t scope)
{
    STORE(&writer->slot->gate_scope, scope);
    return lock_take(writer, HOLD_GATE, &writer->header->gate, GATE_NAME);
}

/* A later turn of a slot sees the gate, so it is enough that its present one ends. */
enum outcome omi_gate_close(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    /* While a stopped process would hold the gate up anyway, everyone else may as well work. */
    uint64_t straggling;
    const struct slot *straggler = omi_straggler(om, &straggling);
    if (straggler != NULL && straggler != writer->slot && !stands_aside(straggler))
        return note_turn(writer, straggler, straggling, UPDATE_NAME);
    enum outcome outcome = lock_gate(writer, 0);
    if (outcome != DONE)
        return outcome;
    uint32_t used = slots_used(om);
    for (struct slot *slot = om->slots; slot < om->slots + used; slot++) {
        uint64_t turn = FENCED_LOAD(&slot->turn);
        if (slot != writer->slot && turn % 2 == 1 && !stands_aside(slot) &&
            !omi_turn_ends_soon(om, slot, turn))
            return note_turn(writer, slot, turn, UPDATE_NAME);
    }
    return omi_lock_admit(writer); /* one of those updates may have grown the segment */
}

static enum outcome see_turn_out(struct writer *writer, const struct slot *slot)
{
    uint64_t turn = FENCED_LOAD(&slot->turn);
    const struct obstacle *last = &writer->wait.obstacle;
    bool has_waited = last->lock == NULL && last->mark == turn;
    return turn % 2 == 0 || stands_aside(slot) || (!has_waited && omi_turn_ends_at_once(slot, turn))
               ? DONE
               : note_turn(writer, slot, turn, UPDATE_NAME);
}

/* The first look spares everyone a gate that is closed on a stopped process in vain. */
enum outcome omi_gate_close_on(struct writer *writer, struct slot *slot)
{
    enum outcome outcome = see_turn_out(writer, slot);
    if (outcome == DONE)
        outcome = lock_gate(writer, (uint32_t)(slot - attachment_of(writer)->slots) + 1);
    if (outcome == DONE)
        outcome = see_turn_out(writer, slot);
    return outcome == DONE ? omi_lock_admit(writer) : outcome;
}
