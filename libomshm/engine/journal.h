/*
 * Changes several words as one, as far as a crash is concerned. The new values go into the slot,
 * one store commits them, and they are then applied in order, by recovery if need be. The caller
 * holds the locks that guard all the words, so applying them twice does no harm.
 */
#ifndef OMSHM_ENGINE_JOURNAL_H
#define OMSHM_ENGINE_JOURNAL_H

#include "engine/writer.h"

struct journal {
    unsigned length;
    uint8_t regions[JOURNAL_ENTRIES];
    word64 *words[JOURNAL_ENTRIES];
    uint64_t values[JOURNAL_ENTRIES];
};

/* `word` lies in the writer's view of the region, which is planned as journaled. */
static inline void journal_add_in(struct journal *journal, unsigned region, word64 *word,
                                  uint64_t value)
{
    journal->regions[journal->length] = (uint8_t)region;
    journal->words[journal->length] = word;
    journal->values[journal->length++] = value;
}

/* `word` lies in the header or in a slot. */
static inline void journal_add(struct journal *journal, word64 *word, uint64_t value)
{
    journal_add_in(journal, REGION_BASE, word, value);
}

/* `counter` lies in the header or in a slot. */
static inline void journal_raise(struct journal *journal, word64 *counter)
{
    journal_add(journal, counter, LOAD(counter) + 1);
}

void omi_journal_commit(struct writer *writer, const struct journal *journal);

/* Applies what the slot's dead owner committed. False if the journal is damaged. */
bool omi_journal_replay(struct writer *writer);

#endif
