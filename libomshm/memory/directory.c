#include "memory/directory.h"

#include "engine/audit.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "memory/resize.h"

#include <inttypes.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#define SPLITS_AT_ONCE THRESHOLD(64U, 3U)
#define JOINS_AT_ONCE THRESHOLD(4096U, 16U)

static_assert(SECRET_BYTES >= XXH3_SECRET_SIZE_MIN, "XXH3 takes the secret");

uint32_t omi_directory_hash(const struct view *view, const struct directory_plan *plan,
                            omshm_bytes name)
{
    return (uint32_t)XXH3_64bits_withSecret(name.data, name.size, directory_of(view, plan)->secret,
                                            SECRET_BYTES);
}

enum outcome omi_fail_directory(const struct view *view)
{
    return stale_or_damaged(view, "a record, a key or a name is damaged (I12, I13)");
}

static struct bucket *bucket_at(const struct view *view, const struct directory_plan *plan,
                                uint64_t number)
{
    return (struct bucket *)view->regions[plan->buckets] + number;
}

/* No bucket of a held stripe splits or joins, so those that have come beyond the view do not
 * matter. */
static struct bucket *bucket_for(const struct view *view, const struct directory_plan *plan,
                                 uint32_t hash)
{
    uint64_t buckets = min64(LOAD(&directory_of(view, plan)->buckets), buckets_within(view, plan));
    return bucket_at(view, plan, bucket_number(hash, buckets));
}

/* ---- Chains ---- */

/* Finds the link to `element`, or for 0 to the first entry that does not precede `hash`. */
static struct relink find_link(const struct view *view, const struct directory_plan *plan,
                               struct bucket *bucket, uint32_t hash, uint32_t element)
{
    struct relink found = {plan->buckets, &bucket->link, 0};
    for (uint64_t steps = 0; steps <= view->sizes[plan->pool]; steps++) {
        uint32_t next = pair_low(found.value = LOAD(found.word));
        if (next == element)
            return found;
        if (!view_has(view, plan->pool, next))
            break;
        word64 *link = &entry_of(view, plan, next)->link;
        if (element == 0 && !hash_precedes(pair_high(LOAD(link)), hash))
            return found;
        found = (struct relink){plan->entries, link, 0};
    }
    return (struct relink){0, NULL, 0};
}

static uint64_t leading_to(uint64_t link, uint32_t element)
{
    return pair_make(element, pair_high(link));
}

struct relink omi_directory_enter(const struct view *view, const struct directory_plan *plan,
                                  uint32_t element, uint32_t hash)
{
    struct relink relink = find_link(view, plan, bucket_for(view, plan, hash), hash, 0);
    note_change(view, plan->pool, element);
    STORE(&entry_of(view, plan, element)->link, pair_make(pair_low(relink.value), hash));
    relink.value = leading_to(relink.value, element);
    return relink;
}

bool omi_directory_remove(struct journal *journal, const struct directory_plan *plan,
                          uint32_t element)
{
    const struct view *view = journal->writer->view;
    uint64_t own = LOAD(&entry_of(view, plan, element)->link);
    struct relink relink =
        find_link(view, plan, bucket_for(view, plan, pair_high(own)), pair_high(own), element);
    if (relink.word == NULL)
        return false;
    journal_add_in(journal, relink.region, relink.word, leading_to(relink.value, pair_low(own)));
    journal_raise(journal, &stripe_for(view, plan, pair_high(own))->removals, 1);
    return true;
}

static void hint(const struct view *view, const struct directory_plan *plan, struct bucket *bucket)
{
    uint32_t first = pair_low(LOAD(&bucket->link));
    const struct entry *entry = entry_of(view, plan, first < view->sizes[plan->pool] ? first : 0);
    uint32_t second = pair_low(LOAD(&entry->link));
    note_change_at(view, plan->buckets, bucket);
    STORE(&bucket->link, pair_make(first, second));
    STORE(&bucket->cells[0], pair_low(LOAD(&entry->body)));
    STORE(
        &bucket->cells[1],
        pair_low(LOAD(&entry_of(view, plan, second < view->sizes[plan->pool] ? second : 0)->body)));
}

void omi_directory_hint(const struct view *view, const struct directory_plan *plan, uint32_t hash)
{
    hint(view, plan, bucket_for(view, plan, hash));
}

void omi_directory_hint_blob(const struct view *view, const struct directory_plan *plan,
                             uint32_t element, uint32_t cell)
{
    struct bucket *bucket =
        bucket_for(view, plan, pair_high(LOAD(&entry_of(view, plan, element)->link)));
    uint64_t link = LOAD(&bucket->link);
    note_change_at(view, plan->buckets, bucket);
    if (pair_low(link) == element || pair_high(link) == element)
        STORE(&bucket->cells[pair_low(link) != element], cell);
}

/* ---- Splitting and joining, under the lock of the buckets' pool ---- */

static struct bucket *parent_of(const struct view *view, const struct directory_plan *plan,
                                uint64_t child)
{
    return bucket_at(view, plan,
                     (uint32_t)child & UINT32_MAX >> __builtin_clz((uint32_t)child | 1) >> 1);
}

/* The entries of a later bucket are the last of its parent's chain. */
static enum outcome split(struct writer *writer, const struct directory_plan *plan, uint32_t child)
{
    const struct view *view = writer->view;
    word64 *buckets = &directory_of(view, plan)->buckets;
    enum outcome outcome = lock_stripe(writer, plan, child);
    if (outcome != DONE)
        return outcome;

    struct relink cut = find_link(view, plan, parent_of(view, plan, child), child, 0);
    if (cut.word == NULL)
        return omi_fail_directory(view);
    note_change_at(view, plan->buckets, bucket_at(view, plan, child));
    STORE(&bucket_at(view, plan, child)->link, pair_low(cut.value));
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add(&journal, buckets, (uint64_t)child + 1);
    journal_raise(&journal, &stripe_for(view, plan, child)->removals, 1);
    journal_add_in(&journal, cut.region, cut.word, leading_to(cut.value, 0));
    omi_journal_commit(&journal);
    hint(view, plan, parent_of(view, plan, child));
    hint(view, plan, bucket_at(view, plan, child));
    omi_lock_release(writer, 1U << plan->role);
    return DONE;
}

/* A view may be larger than what the others know of, if a growth has been cut short. */
static uint64_t usable_buckets(const struct writer *writer, const struct directory_plan *plan,
                               uint64_t in_use)
{
    uint64_t end = min64(LOAD(&pool_of(writer, plan->bucket_pool)->usable) / plan->sharers,
                         buckets_within(writer->view, plan));
    return first_absent(writer->view, plan->bucket_pool, in_use,
                        min64(end, in_use + SPLITS_AT_ONCE));
}

static enum outcome try_spread(struct writer *writer, void *argument)
{
    const struct directory_plan *plan = *(const struct directory_plan **)argument;
    const struct view *view = writer->view;
    enum outcome outcome = lock_pool(writer, plan->bucket_pool);
    if (outcome != DONE)
        return outcome;
    uint64_t first = LOAD(&directory_of(view, plan)->buckets);
    uint64_t end = usable_buckets(writer, plan, first);
    for (uint64_t child = first; child < end; child++) {
        uint64_t link = LOAD(&parent_of(view, plan, child)->link);
        prefetch_to_read(view->regions[plan->entries], pair_low(link) * sizeof(struct entry));
        prefetch_to_read(view->regions[plan->entries], pair_high(link) * sizeof(struct entry));
    }
    for (uint64_t child = first; child < end && outcome == DONE; child++)
        outcome = split(writer, plan, (uint32_t)child);
    return outcome;
}

/* It waits for no one, so it would not otherwise learn that who is in its way is dead. */
void omi_directory_spread(struct writer *writer, const struct directory_plan *plan)
{
    omshm *om = attachment_of(writer);
    uint64_t in_use = LOAD(&directory_of(writer->view, plan)->buckets);
    if (in_use >= pool_handed_out(om, plan->pool) / plan->sharers)
        return;
    enum outcome outcome = DONE;
    if (in_use >= usable_buckets(writer, plan, in_use))
        outcome = plan->growth != NULL && !is_short_of_memory(om)
                      ? pool_grow(writer, plan->growth, 1, UINT64_MAX, false)
                      : NO_ROOM;
    if (outcome == DONE)
        outcome = attempt_briefly(writer, try_spread, (void *)&plan);
    if (outcome == BLOCKED)
        recover_obstacle(writer);
}

/*
 * A reader that still counts the child finds its chain as it is now, or else a removal. It can miss
 * only a name that has come since it began.
 */
static enum outcome join(struct writer *writer, const struct directory_plan *plan, uint32_t child)
{
    const struct view *view = writer->view;
    word64 *buckets = &directory_of(view, plan)->buckets;
    enum outcome outcome = lock_stripe(writer, plan, child);
    if (outcome != DONE)
        return outcome;
    uint32_t first = pair_low(LOAD(&bucket_at(view, plan, child)->link));
    if (first == 0) {
        STORE(buckets, child);
    } else {
        struct relink end = find_link(view, plan, parent_of(view, plan, child), child, 0);
        if (end.word == NULL || pair_low(end.value) != 0)
            return omi_fail_directory(view);
        struct journal journal;
        journal_begin(&journal, writer);
        journal_add_in(&journal, end.region, end.word, leading_to(end.value, first));
        journal_add(&journal, buckets, child);
        omi_journal_commit(&journal);
        hint(view, plan, parent_of(view, plan, child));
    }
    omi_lock_release(writer, 1U << plan->role);
    return DONE;
}

enum outcome omi_directory_contract(struct writer *writer, const struct directory_plan *plan,
                                    uint64_t size, uint64_t *in_use)
{
    const word64 *buckets = &directory_of(writer->view, plan)->buckets;
    enum outcome outcome = LOAD(buckets) <= buckets_within(writer->view, plan)
                               ? DONE
                               : omi_fail_directory(writer->view);
    for (unsigned done = 0; outcome == DONE && done < JOINS_AT_ONCE && LOAD(buckets) > size; done++)
        outcome = join(writer, plan, (uint32_t)LOAD(buckets) - 1);
    *in_use = LOAD(buckets);
    return outcome;
}

/* ---- Making and checking it ---- */

void omi_directory_create(const struct view *view, const struct directory_plan *plan)
{
    struct directory *directory = directory_of(view, plan);
    for (size_t done = 0; done < SECRET_BYTES; done += sizeof(uint64_t))
        memcpy(directory->secret + done, &(uint64_t){omi_random()}, sizeof(uint64_t));
    STORE(&directory->buckets, max64(THRESHOLD(buckets_within(view, plan), 0), plan->stripes));
}

void omi_directory_widen(const struct view *view, const struct directory_plan *plan)
{
    STORE(&directory_of(view, plan)->buckets, buckets_within(view, plan));
}

void omi_directory_add(const struct view *view, const struct directory_plan *plan, uint32_t element,
                       uint32_t hash)
{
    struct relink relink = omi_directory_enter(view, plan, element, hash);
    STORE(relink.word, relink.value);
    omi_directory_hint(view, plan, hash);
}

omi_status omi_directory_check(const struct view *view, const struct directory_plan *plan,
                               struct tally named)
{
    uint64_t buckets = LOAD(&directory_of(view, plan)->buckets);
    if (buckets < plan->stripes || buckets > buckets_within(view, plan) ||
        first_absent(view, plan->bucket_pool, 0, buckets) != buckets)
        return FAULT(view->om, "I13", "it claims to have %" PRIu64 " buckets", buckets);

    struct tally found = {0, 0};
    for (uint64_t bucket = 0; bucket < buckets; bucket++) {
        uint32_t before = 0;
        for (uint64_t link = LOAD(&bucket_at(view, plan, bucket)->link); pair_low(link) != 0;
             before = pair_high(link)) {
            uint32_t element = pair_low(link);
            bool exists =
                view_has(view, plan->pool, element) && is_present(view, plan->pool, element);
            link = exists ? LOAD(&entry_of(view, plan, element)->link) : 0;
            if (!exists || found.count >= named.count ||
                bucket_number(pair_high(link), buckets) != bucket ||
                hash_precedes(pair_high(link), before))
                return FAULT(view->om, "I13", "bucket %" PRIu64 " of a directory is broken",
                             bucket);
            tally_add(&found, element);
        }
    }
    return tally_equal(found, named)
               ? OMSHM_OK
               : FAULT(view->om, "I13",
                       "%" PRIu64 " things have keys or names, but the buckets hold others",
                       named.count);
}
