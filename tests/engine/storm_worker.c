#include "storm_worker.h"

#include <string.h>

#define LIST_LIMIT 4096U

struct book *book;

/* A value names its worker, so that each can pick its own out. */
static uint64_t tagged(unsigned worker, uint64_t number)
{
    return (uint64_t)(worker + 1) << 32 | number;
}

/* Others' items move, so a scan goes on only from one of the worker's own. */
static void read_own(omshm *om, unsigned worker, struct page *page)
{
    static omshm_entry entries[LIST_LIMIT];
    page->count = 0;
    for (size_t count = 0; count == 0 || entries[count - 1].item != book->last_post;) {
        omshm_item from = page->count != 0 ? page->entries[page->count - 1].item : book->first_post;
        REQUIRE_OK(omshm_scan(om, from, entries, LIST_LIMIT, &count));
        for (size_t i = 0; i < count; i++) {
            if (entries[i].value >> 32 == worker + 1) {
                REQUIRE(page->count < OWN_LIMIT);
                page->entries[page->count++] = entries[i];
            }
        }
    }
}

static bool agrees(const struct page *page, const struct page *found)
{
    for (size_t i = 0; i < page->count && page->count == found->count; i++)
        if (page->entries[i].value != found->entries[i].value ||
            (page->entries[i].item != 0 && page->entries[i].item != found->entries[i].item))
            return false;
    return page->count == found->count;
}

void settle(omshm *om, unsigned worker)
{
    struct ledger *ledger = &book->ledgers[worker];
    uint64_t stage = ledger->stage;
    struct page found;
    read_own(om, worker, &found);
    if (agrees(&ledger->pages[stage / 2 % 2], &found)) {
        ledger->stage = stage - stage % 2;
        return;
    }
    struct page *next = &ledger->pages[1 - stage / 2 % 2];
    REQUIRE_THAT(stage % 2 == 1 && agrees(next, &found), "worker %u has lost a call", worker);
    for (size_t i = 0; i < found.count; i++)
        next->entries[i].item = found.entries[i].item;
    ledger->stage = stage + 1;
}

static omshm_entry take(struct page *page, size_t at)
{
    omshm_entry entry = page->entries[at];
    memmove(&page->entries[at], &page->entries[at + 1], (--page->count - at) * sizeof entry);
    return entry;
}

/* Inserts the entry, or moves it if it has a handle. */
static void place(omshm *om, struct ledger *ledger, struct page *page, omshm_entry entry)
{
    size_t at = random_below(3) ? random_below(page->count + 1) : page->count / 2;
    bool after = random_below(2);
    omshm_item anchor = after ? (at > 0 ? page->entries[at - 1].item : book->first_post)
                              : (at < page->count ? page->entries[at].item : book->last_post);
    memmove(&page->entries[at + 1], &page->entries[at], (page->count++ - at) * sizeof entry);
    page->entries[at] = entry;
    ledger->stage++;
    if (entry.item != 0)
        REQUIRE_OK((after ? omshm_move_after : omshm_move_before)(om, entry.item, anchor));
    else
        REQUIRE_OK((after ? omshm_insert_after : omshm_insert_before)(om, anchor, entry.value,
                                                                      &page->entries[at].item));
}

static void change_own(omshm *om, unsigned worker)
{
    struct ledger *ledger = &book->ledgers[worker];
    struct page *page = &ledger->pages[1 - ledger->stage / 2 % 2];
    *page = ledger->pages[ledger->stage / 2 % 2];
    uint64_t value = tagged(worker, ++ledger->serial);
    uint64_t kind = random_below(16);
    size_t at = random_below(page->count);
    if (page->count == 0 || (page->count < OWN_LIMIT && kind < (value >> 8 & 1 ? 8U : 2U))) {
        place(om, ledger, page, (omshm_entry){0, value});
    } else if (kind < 10) {
        omshm_item item = take(page, at).item;
        ledger->stage++;
        REQUIRE_OK(omshm_delete(om, item));
    } else if (kind < 15) {
        place(om, ledger, page, take(page, at));
    } else {
        page->entries[at].value = value;
        ledger->stage++;
        REQUIRE_OK(omshm_set(om, page->entries[at].item, value));
    }
    ledger->stage++;
}

void note_taken(uint64_t value)
{
    REQUIRE((value >> 32) - 1 < WORKERS && (uint32_t)value < JOB_LIMIT);
    struct ledger *ledger = &book->ledgers[(value >> 32) - 1];
    REQUIRE_THAT(ledger->pushed[(uint32_t)value] != JOB_UNUSED &&
                     ledger->popped[(uint32_t)value]++ == 0,
                 "a job came twice, or from nowhere");
}

/* A push before each pop, so that no pop gets as far as the first post. */
static void push_and_pop(omshm *om, unsigned worker)
{
    struct ledger *ledger = &book->ledgers[worker];
    uint64_t job = ledger->jobs++;
    REQUIRE(job < JOB_LIMIT);
    ledger->pushed[job] = JOB_OFFERED;
    REQUIRE_OK(omshm_insert_before(om, book->first_post, tagged(worker, job), NULL));
    ledger->pushed[job] = JOB_QUEUED;
    ledger->open_pops++;
    omshm_entry entry;
    REQUIRE_OK(omshm_pop_front(om, 0, &entry));
    note_taken(entry.value);
    ledger->open_pops--;
}

void work_until_killed(const char *name, unsigned worker)
{
    bool early = random_below(8) == 0;
    if (early)
        die_within(1000000);
    omshm *om = attach(name, 0);
    settle(om, worker);
    if (!early)
        die_within(1000000);
    for (bool in_section = false;;) {
        uint64_t kind = random_below(4000);
        if (kind == 0) {
            REQUIRE_OK(omshm_check(om));
        } else if (kind < 40) {
            REQUIRE_OK(in_section ? omshm_read_unlock(om) : omshm_read_lock(om));
            in_section = !in_section;
        } else {
            (kind < 600 ? push_and_pop : change_own)(om, worker);
        }
    }
}
