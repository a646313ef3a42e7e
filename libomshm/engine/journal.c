#include "engine/journal.h"

struct span {
    word64 *words;
    uint64_t count;
};

static ALWAYS_INLINE struct span span_of(const struct writer *writer, uint32_t region)
{
    const struct view *view = writer->view;
    const char *slots_end = (const char *)(attachment_of(writer)->slots + SLOT_COUNT);
    switch (region) {
    case REGION_KNOWN:
        return (struct span){(void *)writer->header,
                             (uint64_t)(slots_end - (const char *)writer->header) / sizeof(word64)};
    case REGION_POSITIONS:
        return (struct span){view->positions, view->index_count};
    case REGION_AUX:
        return (struct span){view->aux, view->index_count};
    case REGION_LINKS:
        return (struct span){view->links, view->last_group + 1};
    default:
        return (struct span){NULL, 0};
    }
}

static uint64_t address_of(const struct writer *writer, const word64 *word)
{
    static const uint32_t regions[] = {REGION_KNOWN, REGION_LINKS, REGION_POSITIONS, REGION_AUX};
#pragma GCC unroll 4
    for (size_t i = 0; i < sizeof regions / sizeof regions[0]; i++) {
        struct span span = span_of(writer, regions[i]);
        uint64_t number = ((uintptr_t)word - (uintptr_t)span.words) / sizeof(word64);
        if (number < span.count)
            return pair_make((uint32_t)number, regions[i]);
    }
    return UINT64_MAX;
}

static void apply(struct slot *slot, const struct journal *journal)
{
    for (unsigned i = 0; i < journal->length; i++)
        STORE(journal->words[i], journal->values[i]);
    STORE(&slot->journal_length, 0);
}

void omi_journal_commit(struct writer *writer, const struct journal *journal)
{
    struct slot *slot = writer->slot;
    for (unsigned i = 0; i < journal->length; i++) {
        STORE(&slot->journal[i].address, address_of(writer, journal->words[i]));
        STORE(&slot->journal[i].value, journal->values[i]);
    }
    STORE(&slot->journal_length, journal->length);
    apply(slot, journal);
}

bool omi_journal_replay(struct writer *writer)
{
    struct slot *slot = writer->slot;
    uint32_t length = LOAD(&slot->journal_length);
    if (length > JOURNAL_ENTRIES)
        return false;
    struct journal journal = {0};
    for (uint32_t i = 0; i < length; i++) {
        uint64_t address = LOAD(&slot->journal[i].address);
        struct span span = span_of(writer, pair_high(address));
        if (pair_low(address) >= span.count)
            return false;
        journal_add(&journal, &span.words[pair_low(address)], LOAD(&slot->journal[i].value));
    }
    apply(slot, &journal);
    return true;
}
