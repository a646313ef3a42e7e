#include "engine/journal.h"

#define NUMBER_MASK ((UINT64_C(1) << ADDRESS_SHIFT) - 1)

void omi_journal_commit(const struct journal *journal)
{
    RAISE(&journal->slot->journal_state, journal->length);
    journal_apply(journal);
}

/* NULL if the address leads beyond the view. */
static word64 *word_at(const struct view *view, uint64_t address)
{
    const struct geometry *geometry = &view->om->geometry;
    uint64_t region = (address & ~JOURNAL_UNDO) >> ADDRESS_SHIFT;
    uint64_t bytes = region == REGION_BASE   ? geometry->base_bytes
                     : region < REGION_LIMIT ? region_end(view, (unsigned)region)
                                             : 0;
    uint64_t number = address & NUMBER_MASK;
    return number < bytes / sizeof(word64) ? (word64 *)view->regions[region] + number : NULL;
}

/* Sets *is_sound to false if the guard strays. */
static bool has_committed(const struct view *view, const struct slot *slot, uint32_t state,
                          bool *is_sound)
{
    if ((state & JOURNAL_GUARDED) == 0)
        return true;
    const word64 *word = word_at(view, LOAD(&slot->guard.address));
    *is_sound &= word != NULL;
    return word != NULL && LOAD(word) == LOAD(&slot->guard.value);
}

/* The same for a slot that may go on meanwhile, whose guard may then lead into a hole. */
static bool seems_committed(const struct view *view, const struct slot *slot, uint32_t state)
{
    uint64_t address = LOAD(&slot->guard.address);
    const word64 *word = word_at(view, address);
    return (state & JOURNAL_GUARDED) == 0 ||
           (word != NULL &&
            !may_have_holes(&view->om->geometry, (address & ~JOURNAL_UNDO) >> ADDRESS_SHIFT) &&
            LOAD(word) == LOAD(&slot->guard.value));
}

/* No entry changes the guarded word, so a repair that is run again decides the same. */
bool omi_journal_replay(const struct writer *heir)
{
    struct slot *slot = heir->slot;
    uint32_t state = LOAD(&slot->journal_state);
    struct journal journal = {heir, slot, state & JOURNAL_LENGTH_MASK, {NULL}};
    bool is_sound = journal.length <= JOURNAL_ENTRIES;
    bool undoes = !has_committed(heir->view, slot, state, &is_sound);
    for (unsigned i = 0; i < journal.length && is_sound; i++) {
        uint64_t address = LOAD(&slot->journal[i].address);
        word64 *word = word_at(heir->view, address);
        is_sound = word != NULL;
        journal.words[i] = ((address & JOURNAL_UNDO) != 0) == undoes ? word : NULL;
    }
    if (is_sound)
        journal_apply(&journal);
    return is_sound;
}

/* The entries do not change while the state does not. Once it has, the word has the value. */
uint64_t omi_journal_peek(const struct view *view, const struct slot *slot, const word64 *word,
                          bool at_most)
{
    uint64_t address = (uint64_t)REGION_BASE << ADDRESS_SHIFT |
                       (uint64_t)(word - (const word64 *)view->regions[REGION_BASE]);
    uint32_t state = FENCED_LOAD(&slot->journal_state);
    uint64_t value = 0;
    for (unsigned i = 0; i < min64(state & JOURNAL_LENGTH_MASK, JOURNAL_ENTRIES); i++)
        if (LOAD(&slot->journal[i].address) == address)
            value = LOAD(&slot->journal[i].value);
    bool counts = value != 0 && (at_most || seems_committed(view, slot, state)) &&
                  LOAD(&slot->journal_state) == state;
    return max64(counts ? value : 0, LOAD(word));
}
