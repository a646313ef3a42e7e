/*
 * The journal changes several words as one, as far as a crash is concerned. The new values go into
 * the slot first, and are applied in order after the commit, by the repair if need be. The writer
 * holds the locks that guard all the words, so applying them twice does no harm.
 *
 * A plain journal commits with the store of its length. That suits words that readers do not
 * depend on, or that they can see change one by one.
 *
 * Where readers must see an update happen with one store, that store is the commit, and the journal
 * is *guarded*: it applies if that word has the new value. If it has not, the repair applies the
 * journal's *undo* entries instead, which take back what was prepared before the commit.
 *
 * A slot has one journal, so a writer finishes one before it adds to the next.
 */
#ifndef OMSHM_ENGINE_JOURNAL_H
#define OMSHM_ENGINE_JOURNAL_H

#include "engine/lock.h"

struct journal {
    const struct writer *writer;
    struct slot *slot;
    unsigned length;
    word64 *words[JOURNAL_ENTRIES]; /* NULL for an undo entry */
};

static ALWAYS_INLINE void journal_begin(struct journal *journal, const struct writer *writer)
{
    journal->writer = writer;
    journal->slot = writer->slot;
    journal->length = 0;
}

static ALWAYS_INLINE void journal_write(const struct journal *journal, struct journal_entry *entry,
                                        uint64_t region, const word64 *word, uint64_t value)
{
    const struct writer *writer = journal->writer;
    const word64 *first =
        region % 128 == REGION_BASE ? (void *)writer->header : writer->view->regions[region % 128];
    TEST_ASSERT(journal->length < JOURNAL_ENTRIES || entry == &journal->slot->guard);
    /* NOLINTNEXTLINE(*UndefinedBinaryOperatorResult): the analyser takes it for 32 bits wide */
    STORE(&entry->address, region << ADDRESS_SHIFT | (uint64_t)(word - first));
    STORE(&entry->value, value);
}

/* `word` lies in the writer's view of the region. */
static ALWAYS_INLINE void journal_add_in(struct journal *journal, unsigned region, word64 *word,
                                         uint64_t value)
{
    if (region != REGION_BASE)
        note_change_at(journal->writer->view, region, word);
    journal_write(journal, &journal->slot->journal[journal->length], region, word, value);
    journal->words[journal->length++] = word;
}

/* `word` lies in the base. */
static ALWAYS_INLINE void journal_add(struct journal *journal, word64 *word, uint64_t value)
{
    journal_add_in(journal, REGION_BASE, word, value);
}

/* Likewise. */
static ALWAYS_INLINE void journal_raise(struct journal *journal, word64 *word, uint64_t amount)
{
    journal_add(journal, word, LOAD(word) + amount);
}

/* Raises one of the statistics in the writer's slot. */
static ALWAYS_INLINE void journal_count(struct journal *journal, unsigned counter, uint64_t amount)
{
    journal_raise(journal, &journal->slot->counters[counter], amount);
}

/* For a guarded journal: what the word is to become if the commit does not happen. */
static ALWAYS_INLINE void journal_undo_in(struct journal *journal, unsigned region, word64 *word,
                                          uint64_t value)
{
    if (region != REGION_BASE)
        note_change_at(journal->writer->view, region, word);
    journal_write(journal, &journal->slot->journal[journal->length],
                  region | JOURNAL_UNDO >> ADDRESS_SHIFT, word, value);
    journal->words[journal->length++] = NULL;
}

/* Call before the commit, which is to store `value` in `word`. That has another value so far. */
static ALWAYS_INLINE void journal_guard(const struct journal *journal, unsigned region,
                                        const word64 *word, uint64_t value)
{
    journal_write(journal, &journal->slot->guard, region, word, value);
    RAISE(&journal->slot->journal_state, journal->length | JOURNAL_GUARDED);
}

/* By itself, it gives up a guarded journal that has no undo entries and has not committed. */
static ALWAYS_INLINE void journal_end(const struct journal *journal)
{
    word32 *state = &journal->slot->journal_state;
    STORE(state, (LOAD(state) | (JOURNAL_SERIAL_STEP - 1)) + 1);
}

/* Call after the commit of a guarded journal, before its word changes again. */
static ALWAYS_INLINE void journal_apply(const struct journal *journal)
{
    struct slot *slot = journal->slot;
    for (unsigned i = 0; i < journal->length; i++)
        if (journal->words[i] != NULL)
            STORE(journal->words[i], LOAD(&slot->journal[i].value));
    journal_end(journal);
}

/* Commits and applies a plain journal. */
void omi_journal_commit(const struct journal *journal);

/* Applies or undoes what the slot's dead owner has left. False if the journal is damaged. */
bool omi_journal_replay(const struct writer *heir);

/*
 * A word of the slot that only rises, as the slot's journal would leave it if that has committed.
 * With `at_most` it assumes that it has. It takes no lock, and is exact for a dead slot, unless
 * the guard lies in a region that may have holes.
 */
uint64_t omi_journal_peek(const struct view *view, const struct slot *slot, const word64 *word,
                          bool at_most);

#endif
