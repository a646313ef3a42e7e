#include "combine/readers.h"

#include "combine/station.h"

#define READ_SPINS THRESHOLD(256U, 2U)
#define LONGEST_SPIN_NS UINT64_C(10000)
#define SLOW_ROUND_NS (16 * NS_PER_MS)
#define LONGEST_PATIENCE_NS (32 * NS_PER_MS)

void omi_invite_readers(struct writer *writer, uint32_t slots, uint64_t began)
{
    struct round round = {writer, 0, began, slot_walk_of(writer, slots), 0};
    uint64_t round_ns =
        omi_now_ns() - began; /* after a slow one, a wait for sleepers costs little */
    STORE(&combiner_of(writer->view)->grace,
          round_ns >= SLOW_ROUND_NS ? (uint32_t)min64(round_ns / 8, LONGEST_PATIENCE_NS) : 0);
    SET_BITS(&combiner_of(writer->view)->readers, slots);
    while (omi_round_next(&round) != 0)
        if (kind_of(round.state) == KIND_READ)
            omi_round_take(&round, REQUEST_INVITED);
}

/* A reader that has no processor must not hold updates up. It asks again, for more patience. */
static void await_invited(const struct writer *writer, struct request *request, uint64_t *began)
{
    uint64_t state = FENCED_LOAD(&request->state);
    if (phase_of(state) != REQUEST_INVITED)
        return;
    *began = *began != 0 ? *began : omi_now_ns();
    uint64_t timeout = attachment_of(writer)->lock_timeout_ms * NS_PER_MS;
    uint64_t patience =
        min64(max64(LOAD(&request->patience), LOAD(&combiner_of(writer->view)->grace)),
              timeout != 0 ? min64(timeout / 2, LONGEST_PATIENCE_NS) : LONGEST_PATIENCE_NS);
    for (uint64_t waited;
         LOAD(&request->state) == state && (waited = omi_now_ns() - *began) < patience;) {
        if (waited < LONGEST_SPIN_NS)
            cpu_relax();
        else
            omi_sleep_ns(min64(waited / 4, patience - waited));
    }
    COMPARE_AND_SWAP(&request->state, &state, state_in(state, REQUEST_IDLE, 0));
}

enum outcome omi_exclude_readers(struct writer *writer)
{
    struct combiner *combiner = combiner_of(writer->view);
    uint32_t readers = FENCED_LOAD(&combiner->readers);
    struct slot_walk walk = slot_walk_of(writer, readers);
    uint64_t began = 0;
    for (uint32_t reader; (reader = slot_walk_next(&walk)) != 0;) {
        struct request *request = request_of(writer->view, reader);
        const struct slot *slot = &attachment_of(writer)->slots[reader - 1];
        await_invited(writer, request, &began);
        for (unsigned spins = 0; reader != writer->owner; spins++) {
            uint64_t turn = LOAD(&slot->turn);
            if (FENCED_LOAD(&request->reading) == 0)
                break;
            if (spins == READ_SPINS)
                return note_turn(writer, slot, turn, "a read of the combiner open");
            cpu_relax();
        }
    }
    /* A bit that has been set since is that of a reader who will see the lock, and try again. */
    STORE(&combiner->readers, readers & slot_bit(writer->owner));
    return DONE;
}
