#include "cells/map.h"

#include "engine/journal.h"

/* One word of the map changes with one journal. `loan` may be below zero. */
static void commit(struct writer *writer, struct cell_slot *slot, word64 *chain, uint64_t new_chain,
                   word64 *map_word, uint64_t bits, uint64_t loan)
{
    struct header *header = writer->header;
    uint64_t change = (uint64_t)chain_count(new_chain) - chain_count(LOAD(chain));
    struct journal journal;
    journal.length = 0;
    journal_add_in(&journal, REGION_CELL_MAP, map_word, LOAD(map_word) ^ bits);
    journal_add_in(&journal, REGION_CELL_SLOTS, chain, new_chain);
    journal_add(&journal, &header->cells_out, LOAD(&header->cells_out) + change);
    if (loan != 0) {
        journal_add_in(&journal, REGION_CELL_SLOTS, &slot->loan, LOAD(&slot->loan) + loan);
        journal_add(&journal, &header->cells_lent, LOAD(&header->cells_lent) + loan);
    }
    omi_journal_commit(writer, &journal);
}

/* 0 for an empty chain, and `end` or more for a damaged one. */
static uint32_t last_of(const struct view *view, uint64_t chain, uint32_t end)
{
    uint32_t cell = chain_count(chain) != 0 ? chain_first(chain) : 0;
    for (uint32_t left = chain_count(chain); left > 1 && cell < end; left--)
        cell = LOAD(&cell_links_of(view)[cell]);
    return cell;
}

/* The links of free cells and of a chain's last mean nothing until the journal makes it longer. */
omi_status omi_map_take(struct writer *writer, uint64_t count, uint64_t borrowed, bool *wrapped)
{
    const struct view *view = writer->view;
    struct cell_slot *slot = cell_slot_of(writer);
    uint32_t words = cells_within(view) / 64;
    uint32_t last = last_of(view, LOAD(&slot->stock), 64 * words);
    uint64_t at = LOAD(&writer->header->cell_rover);
    RAISE(&slot->trades, count != 0);
    for (uint64_t looks = 0; count > 0; at += count > 0) {
        COUNT_STEP();
        if (looks++ > words || last >= 64 * words)
            return fail_cells(view->om);
        if (at >= words) {
            at = 0;
            *wrapped = true;
        }
        uint64_t stock = LOAD(&slot->stock);
        uint64_t bits = 0;
        uint64_t loan = 0;
        for (uint64_t free = ~LOAD(&cell_map_of(view)[at]); free != 0 && count > 0; count--) {
            uint32_t cell = (uint32_t)(64 * at) + (uint32_t)__builtin_ctzll(free);
            STORE(&cell_links_of(view)[last], cell);
            stock = pair_make(last != 0 ? chain_first(stock) : cell, chain_count(stock) + 1);
            last = cell;
            loan += count <= borrowed;
            bits |= free & -free;
            free &= free - 1;
        }
        if (bits != 0)
            commit(writer, slot, &slot->stock, stock, &cell_map_of(view)[at], bits, loan);
    }
    STORE(&writer->header->cell_rover, at);
    return OMSHM_OK;
}

omi_status omi_map_give(struct writer *writer, struct cell_slot *slot, word64 *chain)
{
    const struct view *view = writer->view;
    uint32_t end = cells_within(view);
    RAISE(&slot->trades, chain_count(LOAD(chain)) != 0);
    for (uint64_t left = LOAD(chain); chain_count(left) != 0;) {
        uint32_t at = chain_first(left) / 64;
        uint64_t bits = 0;
        for (uint32_t cell; chain_count(left) != 0 && (cell = chain_first(left)) / 64 == at;) {
            COUNT_STEP();
            uint64_t bit = UINT64_C(1) << cell % 64;
            if (cell == 0 || cell >= end || (LOAD(&cell_map_of(view)[at]) & ~bits & bit) == 0)
                return fail_cells(view->om);
            bits |= bit;
            left = pair_make(LOAD(&cell_links_of(view)[cell]), chain_count(left) - 1);
        }
        uint64_t repaid = min64(LOAD(&slot->loan), chain_count(LOAD(chain)) - chain_count(left));
        commit(writer, slot, chain, left, &cell_map_of(view)[at], bits, -repaid);
    }
    return OMSHM_OK;
}

void omi_cells_create(const struct view *view, uint64_t count)
{
    for (uint32_t cell = 1; cell < count; cell++)
        STORE(&cell_links_of(view)[cell], cell + 1);
    for (uint64_t first = 0; first <= count; first += 64)
        STORE(&cell_map_of(view)[first / 64], UINT64_MAX >> (63 - min64(count - first, 63)));
    STORE(&view->om->header->cells_out, count);
}
