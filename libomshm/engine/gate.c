#include "engine/gate.h"

enum outcome omi_gate_pass(struct writer *writer)
{
    FETCH_ADD(&writer->slot->turn, 0); /* the fence that taking a lock would give */
    return omi_lock_admit(writer);
}

enum outcome omi_gate_close(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    /* While a stopped process would hold the gate up anyway, everyone else may as well work. */
    const struct obstacle *last = &writer->wait.obstacle;
    if (last->is_turn && LOAD(&om->slots[last->owner - 1].turn) == last->mark)
        return wait_note(&writer->wait, *last);

    enum outcome outcome = lock_take(writer, HOLD_GATE, &writer->header->gate, GATE_NAME);
    if (outcome != DONE)
        return outcome;
    /* A later turn of a slot sees the gate, so it is enough that its present one ends. */
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++) {
        const struct slot *slot = &om->slots[i];
        uint64_t turn = FENCED_LOAD(&slot->turn);
        if (slot != writer->slot && turn % 2 == 1 && !omi_turn_ends_soon(om, slot, turn))
            return wait_note(&writer->wait, (struct obstacle){.name = "an update open",
                                                              .is_turn = true,
                                                              .owner = i + 1,
                                                              .mark = turn});
    }
    return omi_lock_admit(writer); /* one of those updates may have grown the segment */
}
