#include "queues/combining/batch.h"

#include "engine/lock.h"

static uint64_t serial_of(uint64_t word)
{
    return word & ~(SERIAL_STEP - 1);
}

static bool is_running(uint64_t stage)
{
    return stage_of(stage) == BATCH_SINKING || stage_of(stage) == BATCH_SPREADING;
}

static void enter_stage(struct batch *batch, enum batch_stage next, uint64_t parts)
{
    uint64_t stage = LOAD(&batch->stage);
    STORE(&batch->stage,
          serial_of(stage) | (stage & STAGE_HELP) | (uint64_t)next << STAGE_SHIFT | parts);
}

/* ---- Sealing ---- */

struct batch *omi_batch_begin(struct heap *heap, enum batch_stage first, bool wants_help)
{
    const struct view *view = heap->writer->view;
    struct batch *batch = batch_for(view, heap->lane);
    if (!COMPARE_AND_SWAP(&batch->lane, &(uint64_t){0}, index_of_lane(view, heap->lane)))
        return NULL;
    omi_finish_alone(heap);
    STORE(&batch->base, count_of(heap->lane));
    STORE(&batch->tickets, 0);
    STORE(&batch->preparation, 0);
    STORE(&batch->stage, (serial_of(LOAD(&batch->stage)) + SERIAL_STEP) |
                             (wants_help ? STAGE_HELP : 0) | (uint64_t)first << STAGE_SHIFT);
    return batch;
}

void omi_batch_end_pops(struct heap *heap, struct batch *batch)
{
    uint64_t popped = LOAD(&batch->base) - count_of(heap->lane);
    heap->arena.strayed |= popped > BATCH_MOST;
    if (!heap->arena.strayed)
        enter_stage(batch, BATCH_PAIRING, popped);
}

/* The holes that no push has filled get the elements of the nodes that the heap has lost. */
static unsigned fill_hands(struct tree tree, struct batch *batch)
{
    unsigned parts = parts_of(LOAD(&batch->stage));
    uint64_t lost = LOAD(&batch->base) - tree.size;
    tree.arena->strayed |= lost > parts;
    for (uint64_t i = 0; i < lost && !tree.arena->strayed; i++)
        element_store(&batch->parts[parts - lost + i].part.hand,
                      element_load(node_of(tree, number_at(tree.size + i))));
    return parts;
}

/* No one else touches the parts before the last store, so this can be done again after a death. */
static void seal(struct heap *heap, struct batch *batch)
{
    if (stage_of(LOAD(&batch->stage)) == BATCH_POPPING)
        omi_batch_end_pops(heap, batch);
    uint64_t stage = LOAD(&batch->stage);
    bool sinks = stage_of(stage) == BATCH_PAIRING;
    if (!sinks && stage_of(stage) != BATCH_PUSHING)
        return;
    unsigned parts =
        sinks ? fill_hands(tree_of(heap), batch) : omi_plan_spreading(tree_of(heap), batch);
    for (unsigned i = 0; i < parts; i++) {
        STORE(&batch->parts[i].claim, serial_of(stage));
        STORE(&batch->parts[i].steps, 0);
    }
    if (!heap->arena.strayed)
        enter_stage(batch, sinks ? BATCH_SINKING : BATCH_SPREADING, parts);
}

/* ---- Running the parts ---- */

/* A sinking part waits for those that begin below it, and a spreading one for those above. */
static unsigned part_in_turn(uint64_t stage, unsigned ticket)
{
    return stage_of(stage) == BATCH_SINKING ? parts_of(stage) - 1 - ticket : ticket;
}

/* False if it has had to stop. */
static bool run_part(struct tree tree, struct batch *batch, uint64_t stage, unsigned index)
{
    return (stage_of(stage) == BATCH_SINKING ? omi_sink_in_batch
                                             : omi_spread)(tree, batch, parts_of(stage), index) &&
           !tree.arena->strayed;
}

/*
 * False unless the part is unfinished and now the writer's, which keeps the batch in this stage. A
 * finished one may be claimed too, and its words may then be those of the next batch.
 */
static bool claim(const struct writer *writer, struct batch *batch, uint64_t stage, unsigned index)
{
    struct batch_part *part = &batch->parts[index];
    return COMPARE_AND_SWAP(&part->claim, &(uint64_t){serial_of(stage)},
                            serial_of(stage) | writer->owner) &&
           LOAD(&part->part.at) != 0 && LOAD(&batch->stage) == stage;
}

static void give_back(const struct writer *writer, struct batch_part *part)
{
    uint64_t claim = LOAD(&part->claim);
    if (lock_owner((uint32_t)claim) == writer->owner)
        COMPARE_AND_SWAP(&part->claim, &claim, serial_of(claim));
}

/* Says whether the part is over, or is another's. */
static bool do_part(struct writer *writer, struct batch *batch, uint64_t stage, unsigned index)
{
    const struct view *view = writer->view;
    if (!claim(writer, batch, stage, index))
        return true;
    uint64_t lane = LOAD(&batch->lane);
    struct heap heap = {writer, lanes_of(view), arena_to_change(view, QUEUE_COMBINING)};
    bool is_over = lane < lanes_within(view) &&
                   (lock_is_held(writer, HOLD_LANE) || !view_is_stale(view, writer->header));
    if (is_over) {
        heap.lane += lane;
        is_over = run_part(tree_of(&heap), batch, stage, index);
    }
    if (!is_over)
        give_back(writer, &batch->parts[index]);
    return is_over;
}

/* False if there was none left, or it could not be finished. */
static bool do_next_part(struct writer *writer, struct batch *batch, uint64_t stage)
{
    uint32_t ticket = FETCH_ADD(&batch->tickets, 1);
    return ticket < parts_of(stage) && do_part(writer, batch, stage, part_in_turn(stage, ticket));
}

void omi_batch_help(struct writer *writer, struct lane *lane)
{
    struct batch *batch = batch_for(writer->view, lane);
    for (unsigned spins = 0; spins < PART_SPINS && has_batch(writer->view, lane); spins++) {
        uint64_t stage = LOAD(&batch->stage);
        if ((stage & STAGE_HELP) == 0)
            return;
        if (is_running(stage)) {
            if (omi_gate_pass(writer) == DONE)
                do_next_part(writer, batch, stage);
            return;
        }
        COUNT_STEP();
        cpu_relax();
    }
}

/* All earlier parts are over, so only damage can stop this one. */
static enum outcome see_part_through(struct writer *writer, struct batch *batch, uint64_t stage,
                                     unsigned index)
{
    const omshm *om = attachment_of(writer);
    const struct batch_part *part = &batch->parts[index];
    for (unsigned spins = 0; LOAD(&part->part.at) != 0; spins++) {
        uint64_t claim = LOAD(&part->claim);
        uint32_t helper = lock_owner((uint32_t)claim);
        if (serial_of(claim) != serial_of(stage) || helper > slots_used(om) ||
            helper == writer->owner || (helper == 0 && !do_part(writer, batch, stage, index)))
            return omi_fail_heap(om);
        if (helper != 0 && spins >= PART_SPINS) {
            uint64_t turn = LOAD(&om->slots[helper - 1].turn);
            if (LOAD(&part->claim) == claim && LOAD(&part->part.at) != 0)
                return note_turn(writer, &om->slots[helper - 1], turn, "a part of a queue's batch");
        }
        COUNT_STEP();
        cpu_relax();
    }
    return DONE;
}

/* ---- Ending ---- */

static void count_batch(const struct writer *writer, struct batch *batch, unsigned parts)
{
    uint64_t steps = 0;
    uint64_t path = 0;
    uint64_t shares = 0;
    for (const struct batch_part *part = batch->parts; part < batch->parts + parts; part++) {
        steps += LOAD(&part->steps);
        path = max64(path, (uint64_t)LOAD(&part->begins) + LOAD(&part->steps));
        shares += lock_owner((uint32_t)LOAD(&part->claim)) != writer->owner;
    }
    RAISE(&batch->batches, 1);
    RAISE(&batch->steps, LOAD(&batch->preparation) + steps);
    RAISE(&batch->path, LOAD(&batch->preparation) + path);
    RAISE(&batch->shares, shares);
}

/* All that can be done without the parts of the batch. Returns its stage, or 0 if there is none. */
static uint64_t prepare_to_settle(const struct view *view, struct heap *heap)
{
    if (is_in_mid_task(heap->lane))
        omi_finish_alone(heap);
    if (!has_batch(view, heap->lane))
        return 0;
    seal(heap, batch_for(view, heap->lane));
    return LOAD(&batch_for(view, heap->lane)->stage);
}

enum outcome omi_batch_settle(struct heap *heap)
{
    struct writer *writer = heap->writer;
    struct batch *batch = batch_for(writer->view, heap->lane);
    uint64_t stage = prepare_to_settle(writer->view, heap);
    if (heap->arena.strayed)
        return omi_fail_heap(writer->view->om);
    if (is_running(stage)) {
        while ((stage & STAGE_HELP) && do_next_part(writer, batch, stage))
            continue;
        for (unsigned i = 0; i < parts_of(stage); i++) {
            enum outcome outcome = see_part_through(writer, batch, stage, part_in_turn(stage, i));
            if (outcome != DONE)
                return outcome;
        }
        count_batch(writer, batch, parts_of(stage));
        STORE(&batch->stage, serial_of(stage));
    }
    if (has_batch(writer->view, heap->lane))
        STORE(&batch->lane, 0);
    return DONE;
}

bool omi_batch_settle_copy(const struct view *view, struct lane *lane)
{
    struct heap heap = {NULL, lane, arena_of(view, QUEUE_COMBINING)};
    omi_finish_alone(&heap);
    uint64_t stage = prepare_to_settle(view, &heap);
    bool is_sound = !heap.arena.strayed;
    for (unsigned i = 0; is_sound && is_running(stage) && i < parts_of(stage); i++)
        is_sound = run_part(tree_of(&heap), batch_for(view, lane), stage, part_in_turn(stage, i));
    return is_sound;
}

/* ---- All batches ---- */

void omi_batches_repair(const struct writer *heir)
{
    struct batch *batches = queues_of(heir->view)->batches;
    for (struct batch *batch = batches; batch < batches + BATCH_COUNT; batch++)
        for (unsigned i = 0; i < parts_of(LOAD(&batch->stage)); i++)
            give_back(heir, &batch->parts[i]);
}

bool omi_batches_are_sound(const struct view *view)
{
    for (unsigned i = 0; i < BATCH_COUNT; i++) {
        const struct batch *batch = &queues_of(view)->batches[i];
        uint64_t lane = LOAD(&batch->lane);
        enum batch_stage stage = stage_of(LOAD(&batch->stage));
        if (lane == 0 ? stage != BATCH_IDLE
                      : lane >= lanes_within(view) || lane % BATCH_COUNT != i ||
                            stage > BATCH_SPREADING ||
                            entry_kind(LOAD(&heads_of(view)[lane].entry)) != QUEUE_COMBINING)
            return false;
    }
    return true;
}

void omi_batches_stat(const struct view *view, omshm_stats *stats)
{
    const struct batch *batches = queues_of(view)->batches;
    for (const struct batch *batch = batches; batch < batches + BATCH_COUNT; batch++) {
        stats->batches += LOAD(&batch->batches);
        stats->batch_steps += LOAD(&batch->steps);
        stats->batch_path += LOAD(&batch->path);
        stats->batch_shares += LOAD(&batch->shares);
    }
}
