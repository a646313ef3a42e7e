#include "list/haul.h"

#include "engine/gate.h"
#include "engine/journal.h"
#include "list/section.h"

/* The caller has closed the gate on the depot. */
static void note_buried(const struct writer *writer, uint64_t due)
{
    STORE(&list_header(writer->header)->buried, due);
}

enum outcome omi_haul_give(struct writer *writer, void *slot)
{
    enum outcome outcome = omi_gate_close_on(writer, slot);
    struct list_slot *from = list_slot(writer->slot);
    struct list_slot *to = list_slot(slot);
    uint64_t mine = LOAD(&from->limbo);
    uint64_t theirs = LOAD(&to->limbo);
    if (outcome != DONE || chain_count(mine) == 0)
        return outcome;
    if (chain_count(theirs) != 0) {
        uint64_t last = LOAD(&to->limbo_last);
        if (!view_has_index(writer->view, last))
            return as_outcome(fail_limbo(writer));
        link_after(writer->view, last, chain_first(mine));
        uint64_t due = omi_limbo_due(writer, writer->slot);
        if (due <= ghost_stamp(writer->view, writer->header, (uint32_t)last) &&
            !depot_needs_sifting(writer->header, due))
            note_buried(writer, due);
    }
    struct journal journal = {0};
    journal_add(&journal, &to->limbo_last, LOAD(&from->limbo_last));
    journal_add(&journal, &to->limbo,
                pair_make(chain_first(chain_count(theirs) != 0 ? theirs : mine),
                          chain_count(theirs) + chain_count(mine)));
    journal_add(&journal, &from->limbo, 0);
    omi_journal_commit(writer, &journal);
    return DONE;
}

/* Ghosts that follow each other in a limbo. */
struct row {
    uint32_t first, last, count;
    uint32_t before; /* or 0 */
    bool ends_limbo;
};

static void sift(struct sifted *sifted, uint32_t index, uint64_t stamp)
{
    if (stamp < sifted->newest && stamp < sifted->buried - 1)
        sifted->buried = stamp + 1;
    sifted->newest = max64(sifted->newest, stamp);
    sifted->last = index;
    sifted->count++;
}

static struct row find_ripe_row(const struct writer *writer, struct haul *haul)
{
    const struct view *view = writer->view;
    struct sifted *sifted = &haul->sifted;
    uint64_t limbo = LOAD(&list_slot(haul->from)->limbo);
    uint64_t length = min64(chain_count(limbo), view->index_count);
    struct row row = {0};
    for (uint32_t index = sifted->count != 0 ? ghost_after(view, sifted->last) : chain_first(limbo);
         sifted->count + row.count < length && row.count < haul->count &&
         view_has_index(view, index);
         index = ghost_after(view, index)) {
        COUNT_STEP();
        uint64_t stamp = ghost_stamp(view, writer->header, index);
        if (stamp < haul->horizon) {
            row.first = row.count++ == 0 ? index : row.first;
            row.last = index;
        } else if (row.count == 0 && haul->sifts) {
            sift(sifted, index, stamp);
        } else {
            break;
        }
    }
    row.before = sifted->last;
    row.ends_limbo = sifted->count + row.count == length;
    return row;
}

static void journal_link(struct journal *journal, const struct view *view, uint32_t ghost,
                         uint32_t next)
{
    word64 *link = &aux_of(view)[ghost];
    journal_add_in(journal, REGION_AUX, link, pair_make(next, pair_high(LOAD(link))));
}

static void move_row(struct writer *writer, struct list_slot *from, struct row row)
{
    struct list_slot *to = list_slot(writer->slot);
    uint64_t theirs = LOAD(&from->limbo);
    uint64_t mine = LOAD(&to->limbo);
    uint32_t after = ghost_after(writer->view, row.last);
    struct journal journal = {0};
    journal_add(
        &journal, &from->limbo,
        pair_make(row.before != 0 ? chain_first(theirs) : after, chain_count(theirs) - row.count));
    if (row.before != 0)
        journal_link(&journal, writer->view, row.before, after);
    if (row.ends_limbo)
        journal_add(&journal, &from->limbo_last, row.before);
    journal_link(&journal, writer->view, row.last, chain_first(mine));
    if (chain_count(mine) == 0)
        journal_add(&journal, &to->limbo_last, row.last);
    journal_add(&journal, &to->limbo, pair_make(row.first, chain_count(mine) + row.count));
    omi_journal_commit(writer, &journal);
}

/* A limbo changes only in a turn of its slot, or behind the gate. */
static bool is_as_it_was(struct haul *haul, uint32_t gate)
{
    uint64_t turn = LOAD(&haul->from->turn);
    bool same = gate == haul->gate && turn == haul->turn && turn % 2 == 0;
    if (!same)
        haul->sifted = (struct sifted){0};
    haul->gate = gate;
    haul->turn = turn;
    return same;
}

/* It looks before it closes the gate, and again only if that limbo may have changed meanwhile. */
enum outcome omi_haul_take(struct writer *writer, void *argument)
{
    struct haul *haul = argument;
    is_as_it_was(haul, LOAD(&writer->header->gate));
    bool looks_first = lock_owner(haul->gate) == 0 && haul->turn % 2 == 0;
    struct row row = looks_first ? find_ripe_row(writer, haul) : (struct row){0};
    enum outcome outcome = omi_gate_close_on(writer, haul->from);
    if (outcome != DONE)
        return outcome;
    uint32_t gate = LOAD(&writer->header->gate);
    if (!is_as_it_was(haul, gate & ~LOCK_OWNER_MASK))
        row = find_ripe_row(writer, haul);
    haul->gate = lock_next(gate);
    haul->count = row.count;
    if (row.count != 0)
        move_row(writer, list_slot(haul->from), row);
    else if (haul->sifts)
        note_buried(writer, haul->sifted.buried);
    return DONE;
}
