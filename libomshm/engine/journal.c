#include "engine/journal.h"

static word64 *words_of(const struct writer *writer, unsigned region)
{
    return region == REGION_BASE ? (void *)writer->header : writer->view->arrays[region].start;
}

/* How many of the region's words a journal may name. */
static uint64_t word_count(const struct writer *writer, unsigned region)
{
    const omshm *om = attachment_of(writer);
    if (region == REGION_BASE)
        return (uint64_t)((const char *)(om->slots + SLOT_COUNT) - (const char *)om->header) /
               sizeof(word64);
    if (region >= REGION_TABLE || !om->regions[region].journaled)
        return 0;
    const struct region *shape = &om->regions[region].shape;
    uint64_t room = backed_room(om->header, shape->scale, room_of(writer->view));
    return omi_region_elements(shape, room) * shape->element_bytes / sizeof(word64);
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
        unsigned region = journal->regions[i];
        uint64_t number = (uint64_t)(journal->words[i] - words_of(writer, region));
        TEST_ASSERT(number < word_count(writer, region));
        STORE(&slot->journal[i].address,
              pair_make(pair_low(number), pair_high(number) << 8 | region));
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
        uint64_t number = pair_make(pair_low(address), pair_high(address) >> 8);
        uint32_t region = pair_high(address) & 0xff;
        if (number >= word_count(writer, region))
            return false;
        journal_add_in(&journal, region, words_of(writer, region) + number,
                       LOAD(&slot->journal[i].value));
    }
    apply(slot, &journal);
    return true;
}
