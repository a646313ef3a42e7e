#include "memory/pool.h"

#include "base/error.h"
#include "engine/turn.h"
#include "memory/quota.h"
#include "memory/resize.h"
#include "memory/trim.h"

/*
 * The map is used once it has an eighth of the elements, or nothing else is left. While a pool
 * grows by bringing chunks back, which come into the map, half a step will do.
 */
#define CHOICE 8U
#define GATHERED_AT_ONCE THRESHOLD(1024U, 32U)

static word64 *stack_word(const struct view *view, const struct pool_plan *plan, uint32_t element)
{
    return (word64 *)view->regions[plan->stack] + element;
}

static void set_stack_word(const struct view *view, const struct pool_plan *plan, uint32_t element,
                           uint64_t word)
{
    note_change(view, plan->number, element);
    STORE(stack_word(view, plan, element), word);
}

static uint64_t fresh_left(const struct pool *pool, uint64_t size)
{
    uint64_t end = min64(LOAD(&pool->usable), size);
    return end - min64(LOAD(&pool->fresh), end);
}

uint64_t omi_pool_available(const omshm *om, unsigned pool)
{
    const struct pool *words = &om->header->pools[pool];
    return fresh_left(words, UINT64_MAX) + LOAD(&words->in_map) + chain_count(LOAD(&words->stack));
}

uint64_t omi_pool_in_use(const omshm *om, unsigned pool)
{
    const struct pool *words = &om->header->pools[pool];
    uint64_t free = 1 + LOAD(&words->in_map) + chain_count(LOAD(&words->stack)) +
                    LOAD(&om->header->absent[pool]);
    for (uint32_t i = 0; i < slots_used(om); i++) {
        const struct cache *cache = &om->slots[i].caches[pool];
        free += (uint64_t)chain_count(LOAD(&cache->ready)) + chain_count(LOAD(&cache->freed));
    }
    uint64_t handed_out = LOAD(&words->fresh);
    return handed_out - min64(free, handed_out);
}

omi_status omi_fail_pool(const omshm *om, const struct pool_plan *plan)
{
    return FAIL(OMSHM_ECORRUPT, name_of(om), "a chain of free %s is damaged (I6)", plan->name);
}

/* ---- Chains ---- */

/* The link of a chain's last element means nothing until a commit makes the chain longer. */
static void chain_link(const struct view *view, const struct pool_plan *plan, uint32_t element,
                       uint32_t next)
{
    note_change(view, plan->number, element);
    if (plan->free_mark == 0) {
        STORE((word32 *)view->regions[plan->links] + element, link_to(element, next));
        return;
    }
    word64 *word = (word64 *)view->regions[plan->links] + element;
    uint64_t others = LOAD(word) & ~((uint64_t)UINT32_MAX << plan->link_shift);
    STORE(word, plan->free_mark | others | (uint64_t)link_to(element, next) << plan->link_shift);
}

/* The last of a chain's first `count` elements, or 0 if it strays. */
static uint32_t nth_of(const struct view *view, const struct pool_plan *plan, uint64_t chain,
                       uint64_t count)
{
    uint32_t element = chain_first(chain);
    for (; count > 1 && view_has(view, plan->number, element); count--)
        element = chain_next(view, plan, element);
    return view_has(view, plan->number, element) ? element : 0;
}

/* ---- Giving back, under the lock ---- */

static bool push_on_stack(struct writer *writer, const struct pool_plan *plan, word64 *chain)
{
    struct pool *pool = pool_of(writer, plan->number);
    uint64_t ours = LOAD(chain);
    uint64_t stack = LOAD(&pool->stack);
    if (!view_has(writer->view, plan->number, chain_first(ours)))
        return false;
    set_stack_word(writer->view, plan, chain_first(ours),
                   pair_make(chain_first(stack), chain_count(ours)));
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add(&journal, &pool->stack,
                pair_make(chain_first(ours), chain_count(stack) + chain_count(ours)));
    journal_add(&journal, chain, 0);
    omi_journal_commit(&journal);
    return true;
}

/* Moves elements between one word of the map and a chain.  */
static void commit_word(struct writer *writer, const struct pool_plan *plan, word64 *word,
                        uint64_t bits, word64 *chain, uint64_t new_chain)
{
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add_in(&journal, plan->map, word, LOAD(word) ^ bits);
    journal_raise(&journal, &pool_of(writer, plan->number)->in_map,
                  (uint64_t)chain_count(LOAD(chain)) - chain_count(new_chain));
    journal_add(&journal, chain, new_chain);
    omi_journal_commit(&journal);
}

static bool put_in_map(struct writer *writer, const struct pool_plan *plan, word64 *chain)
{
    const struct view *view = writer->view;
    for (uint64_t left = LOAD(chain); chain_count(left) != 0;) {
        uint32_t at = chain_first(left) / 64;
        uint64_t bits = 0;
        for (uint32_t element;
             chain_count(left) != 0 && (element = chain_first(left)) / 64 == at;) {
            COUNT_STEP();
            uint64_t bit = UINT64_C(1) << element % 64;
            if (!view_has(view, plan->number, element) ||
                !is_present(view, plan->number, element) ||
                ((LOAD(&map_of(view, plan)[at]) | bits) & bit))
                return false;
            bits |= bit;
            left = pair_make(chain_next(view, plan, element), chain_count(left) - 1);
        }
        commit_word(writer, plan, &map_of(view, plan)[at], bits, chain, left);
    }
    return true;
}

/* False on damage. */
static bool give_back(struct writer *writer, const struct pool_plan *plan, word64 *chain)
{
    if (chain_count(LOAD(chain)) == 0)
        return true;
    writer->trades++;
    attachment_of(writer)->elements_freed += chain_count(LOAD(chain));
    return plan->has_stack ? push_on_stack(writer, plan, chain) : put_in_map(writer, plan, chain);
}

/* ---- Taking, under the lock ---- */

/* For an empty chain. One that is far longer than a batch is cut. */
static bool pop_from_stack(struct writer *writer, const struct pool_plan *plan, word64 *ready,
                           uint32_t batch)
{
    const struct view *view = writer->view;
    struct pool *pool = pool_of(writer, plan->number);
    uint64_t stack = LOAD(&pool->stack);
    uint64_t top = view_has(view, plan->number, chain_first(stack))
                       ? LOAD(stack_word(view, plan, chain_first(stack)))
                       : 0;
    uint32_t count = pair_high(top) > 4 * batch ? batch : pair_high(top);
    uint32_t next = count == pair_high(top) ? pair_low(top) : nth_of(view, plan, stack, count + 1);
    if (count == 0 || pair_high(top) > chain_count(stack) || (count != pair_high(top) && next == 0))
        return false;
    if (count != pair_high(top))
        set_stack_word(view, plan, next, pair_make(pair_low(top), pair_high(top) - count));
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add(&journal, &pool->stack, pair_make(next, chain_count(stack) - count));
    journal_add(&journal, ready, pair_make(chain_first(stack), count));
    omi_journal_commit(&journal);
    return true;
}

/* Returns the chain with so many neighbours from `first` on after its element `last`, or 0. */
static ALWAYS_INLINE uint64_t extend(const struct view *view, const struct pool_plan *plan,
                                     uint64_t chain, uint32_t last, uint32_t first, uint32_t count)
{
    if (last != 0 && chain_next(view, plan, last) != first)
        chain_link(view, plan, last, first);
    return pair_make(last != 0 ? chain_first(chain) : first, chain_count(chain) + count);
}

/* It goes on from where the last search ended. *last is that of the ready chain, or 0. */
static bool take_from_map(struct writer *writer, const struct pool_plan *plan, word64 *ready,
                          uint32_t *last, uint64_t count)
{
    const struct view *view = writer->view;
    struct pool *pool = pool_of(writer, plan->number);
    uint64_t words = (pool_end(view, plan->number) + 63) / 64;
    uint64_t at = LOAD(&pool->rover);
    if (plan->rests)
        era_advance(writer->header);
    for (uint64_t looks = 0; count > 0; at += count > 0) {
        COUNT_STEP();
        if (looks++ > words)
            return false;
        if (has_absent(view, plan->number) && at < words)
            at = omi_find_chunk(view, plan->number, CHUNK * at, CHUNK * words, false) / CHUNK;
        at = at < words ? at : 0;
        uint64_t chain = LOAD(ready);
        uint64_t bits = 0;
        for (uint64_t free = LOAD(&map_of(view, plan)[at]); free != 0 && count > 0; count--) {
            uint32_t element = (uint32_t)(64 * at) + (uint32_t)__builtin_ctzll(free);
            chain = extend(view, plan, chain, *last, element, 1);
            *last = element;
            bits |= free & -free;
            free &= free - 1;
        }
        if (bits != 0)
            commit_word(writer, plan, &map_of(view, plan)[at], bits, ready, chain);
    }
    STORE(&pool->rover, at);
    return true;
}

static void take_fresh(struct writer *writer, const struct pool_plan *plan, word64 *ready,
                       uint32_t last, uint64_t count)
{
    word64 *fresh = &pool_of(writer, plan->number)->fresh;
    if (plan->prepare != NULL)
        plan->prepare(writer->view, (uint32_t)LOAD(fresh), (uint32_t)count);
    uint64_t chain =
        extend(writer->view, plan, LOAD(ready), last, (uint32_t)LOAD(fresh), (uint32_t)count);
    struct journal journal;
    journal_begin(&journal, writer);
    journal_raise(&journal, fresh, count);
    journal_add(&journal, ready, chain);
    omi_journal_commit(&journal);
}

struct trade {
    const struct pool_plan *plan;
    struct refill refill;
    uint64_t lacking; /* after NO_ROOM */
    struct limit no_time;
};

static enum outcome take_batch(struct writer *writer, struct trade *trade, word64 *ready)
{
    const struct pool_plan *plan = trade->plan;
    const struct view *view = writer->view;
    const struct pool *pool = pool_of(writer, plan->number);
    uint64_t has = chain_count(LOAD(ready));
    if (has == 0 && chain_count(LOAD(&pool->stack)) != 0)
        return pop_from_stack(writer, plan, ready, writer->batches[plan->number])
                   ? DONE
                   : as_outcome(omi_fail_pool(view->om, plan));
    uint64_t in_map = LOAD(&pool->in_map);
    uint64_t fresh = fresh_left(pool, view->sizes[plan->number]);
    uint64_t size = present_count(view->om, plan->number);
    uint64_t choice = (size - min64(fresh, size)) / CHOICE;
    bool has_choice =
        in_map >= (has_absent(view, plan->number) ? min64(choice, plan->largest_step / 2) : choice);
    uint64_t available = fresh + (has_choice || size >= trade->refill.grows_up_to ? in_map : 0);
    uint64_t needed = trade->refill.least - has + trade->refill.keep;
    trade->lacking = needed - min64(available, needed);
    if (trade->lacking != 0)
        return NO_ROOM;
    uint64_t count = within(writer->batches[plan->number], trade->refill.least - has,
                            available - trade->refill.keep);
    uint64_t from_map = has_choice ? min64(count, in_map) : count - min64(fresh, count);
    uint32_t last = has != 0 ? nth_of(view, plan, LOAD(ready), has) : 0;
    if ((has != 0 && last == 0) ||
        (from_map != 0 && !take_from_map(writer, plan, ready, &last, from_map)))
        return as_outcome(omi_fail_pool(view->om, plan));
    if (count != from_map)
        take_fresh(writer, plan, ready, last, count - from_map);
    return DONE;
}

static enum outcome refill_under_lock(struct writer *writer, struct trade *trade)
{
    unsigned number = trade->plan->number;
    struct cache *cache = &writer->slot->caches[number];
    enum outcome outcome = DONE;
    if (!give_back(writer, trade->plan, &cache->freed))
        return as_outcome(omi_fail_pool(attachment_of(writer), trade->plan));
    writer->trades++;
    uint32_t before = chain_count(LOAD(&cache->ready));
    if (before < trade->refill.least &&
        (outcome = take_batch(writer, trade, &cache->ready)) != DONE)
        return outcome;
    omshm *om = attachment_of(writer);
    word64 *peak = &pool_of(writer, number)->peak;
    uint64_t freed = om->elements_freed;
    STORE(&om->elements_freed, freed - min64(freed, chain_count(LOAD(&cache->ready)) - before));
    STORE(peak, max64(LOAD(peak), pool_handed_out(om, number)));
    omi_quota_top_up(writer, number, chain_count(LOAD(&cache->ready)));
    return DONE;
}

static enum outcome try_refill(struct writer *writer, void *trade)
{
    enum outcome outcome = lock_pool(writer, ((struct trade *)trade)->plan->number);
    return outcome == DONE ? refill_under_lock(writer, trade) : outcome;
}

/* ---- Trading ---- */

uint32_t omi_pool_batch(struct writer *writer, const struct pool_plan *plan)
{
    uint32_t fair = (uint32_t)present_count(attachment_of(writer), plan->number) /
                    (plan->share * writer->owner);
    return writer->batches[plan->number] =
               (uint32_t)within(fair, plan->least_batch, plan->most_batch);
}

static uint64_t cached_by_others(const struct writer *writer, unsigned pool)
{
    const omshm *om = attachment_of(writer);
    uint64_t count = 0;
    for (const struct slot *slot = om->slots; slot < om->slots + slots_used(om); slot++)
        if (slot != writer->slot)
            count += (uint64_t)chain_count(LOAD(&slot->caches[pool].ready)) +
                     chain_count(LOAD(&slot->caches[pool].freed));
    return count;
}

/* It waits for the updates that are running, and for no writer that has stopped. */
static enum outcome try_drain_caches(struct writer *writer, void *argument)
{
    struct trade *trade = argument;
    const omshm *om = attachment_of(writer);
    writer->wait.limit = &trade->no_time;
    enum outcome outcome = omi_gate_close(writer);
    if (outcome != DONE || (outcome = lock_pool(writer, trade->plan->number)) != DONE)
        return outcome;
    for (struct slot *slot = om->slots; slot < om->slots + slots_used(om); slot++) {
        struct cache *cache = &slot->caches[trade->plan->number];
        if (slot != writer->slot && (!give_back(writer, trade->plan, &cache->ready) ||
                                     !give_back(writer, trade->plan, &cache->freed)))
            return as_outcome(omi_fail_pool(om, trade->plan));
    }
    return trade->refill.least != 0 ? refill_under_lock(writer, trade) : DONE;
}

enum outcome omi_pool_drain(struct writer *writer, const struct pool_plan *plan, bool may_sleep)
{
    return cached_by_others(writer, plan->number) != 0
               ? omi_attempt(writer, try_drain_caches, &(struct trade){.plan = plan}, may_sleep)
               : DONE;
}

/* The last resorts, once the system has no memory: the others' caches, and the other pools. */
static bool scrape(struct writer *writer, struct trade *trade)
{
    return (cached_by_others(writer, trade->plan->number) >= trade->lacking &&
            attempt_until_done(writer, try_drain_caches, trade) == DONE) ||
           omi_trim_for_room(writer);
}

/* Those who lack elements at the same size ask for the same step. */
static enum outcome refill_up_to(struct writer *writer, struct trade trade, uint64_t largest_size)
{
    const omshm *om = attachment_of(writer);
    const struct pool_plan *plan = trade.plan;
    bool may_grow = (trade.refill.may_sleep && !writer->is_evicting) || !is_short_of_memory(om);
    enum outcome failure = DONE;
    for (bool may_scrape = trade.refill.may_sleep && may_grow;;) {
        uint64_t size = present_count(om, plan->number);
        omi_pool_batch(writer, plan);
        trade.refill.grows_up_to *= may_grow && failure == DONE; /* so it makes do with the map */
        enum outcome outcome = omi_attempt(writer, try_refill, &trade, trade.refill.may_sleep);
        if (outcome != NO_ROOM)
            return outcome;
        struct need shortage = {.pool = plan->number, .elements = trade.lacking};
        writer->shortage = shortage;
        if (size != present_count(om, plan->number))
            continue;
        if (size >= largest_size)
            return NO_ROOM;
        if (!may_grow)
            return as_outcome(FAIL_BRIEFLY(OMSHM_ENOSPC, name_of(om),
                                           "shared memory or this process's cgroup is full"));
        if (failure != DONE) {
            bool has_scraped = may_scrape && scrape(writer, &trade);
            writer->shortage = shortage; /* which a refill for the scraping may have changed */
            if (!has_scraped)
                return failure;
            may_scrape = false;
            failure = DONE;
            continue;
        }
        uint64_t most = size < trade.refill.grows_up_to ? trade.refill.grows_up_to : largest_size;
        failure =
            omi_pool_grow_from(writer, plan, size, trade.lacking, most, trade.refill.may_sleep);
    }
}

enum outcome omi_pool_refill(struct writer *writer, const struct pool_plan *plan,
                             struct refill refill)
{
    return refill_up_to(writer, (struct trade){plan, .refill = refill}, refill.grows_up_to);
}

enum outcome omi_pool_supply(struct writer *writer, const struct pool_plan *plan,
                             struct refill refill)
{
    return refill_up_to(writer, (struct trade){plan, .refill = refill}, UINT64_MAX);
}

struct spill {
    const struct pool_plan *plan;
    uint64_t most_ready;
};

static enum outcome try_spill(struct writer *writer, void *argument)
{
    const struct spill *spill = argument;
    unsigned number = spill->plan->number;
    struct cache *cache = &writer->slot->caches[number];
    enum outcome outcome = lock_pool(writer, number);
    if (outcome != DONE)
        return outcome;
    if (!give_back(writer, spill->plan, &cache->freed) ||
        (chain_count(LOAD(&cache->ready)) > spill->most_ready &&
         !give_back(writer, spill->plan, &cache->ready)))
        return as_outcome(omi_fail_pool(attachment_of(writer), spill->plan));
    omi_quota_cut_down(writer, number, chain_count(LOAD(&cache->ready)));
    return DONE;
}

bool omi_pool_spill(struct writer *writer, const struct pool_plan *plan, uint64_t most_ready)
{
    return attempt_briefly(writer, try_spill, &(struct spill){plan, most_ready}) == DONE;
}

void omi_pool_tidy(struct writer *writer, const struct pool_plan *plan)
{
    const struct cache *cache = &writer->slot->caches[plan->number];
    uint64_t batch = omi_pool_batch(writer, plan);
    if (chain_count(LOAD(&cache->freed)) > batch || chain_count(LOAD(&cache->ready)) > 2 * batch ||
        credit_of(cache) > (int64_t)(4 * batch))
        omi_pool_spill(writer, plan, 2 * batch);
}

/* The writer's freed chain carries them, and is safe in its slot if it dies. */
static enum outcome try_gather(struct writer *writer, void *argument)
{
    const struct pool_plan *plan = ((const struct spill *)argument)->plan;
    const struct pool *pool = pool_of(writer, plan->number);
    struct cache *cache = &writer->slot->caches[plan->number];
    enum outcome outcome = lock_pool(writer, plan->number);
    if (outcome != DONE)
        return outcome;
    uint64_t fresh = fresh_left(pool, writer->view->sizes[plan->number]);
    bool is_sound = put_in_map(writer, plan, &cache->freed);
    writer->trades++;
    if (is_sound && chain_count(LOAD(&pool->stack)) != 0)
        is_sound = pop_from_stack(writer, plan, &cache->freed, GATHERED_AT_ONCE);
    else if (is_sound && fresh != 0)
        take_fresh(writer, plan, &cache->freed, 0, min64(fresh, GATHERED_AT_ONCE));
    else
        outcome = NOT_FOUND;
    return is_sound && put_in_map(writer, plan, outcome == DONE ? &cache->freed : &cache->ready)
               ? outcome
               : as_outcome(omi_fail_pool(attachment_of(writer), plan));
}

enum outcome omi_pool_gather(struct writer *writer, const struct pool_plan *plan, bool may_sleep)
{
    return omi_attempt(writer, try_gather, &(struct spill){plan, 0}, may_sleep);
}

/* ---- Runs ---- */

/* The first of so many neighbours that the map has, from one of its words on; or 0. */
static uint32_t find_run(const word64 *map, uint64_t from, uint64_t words, uint32_t count)
{
    uint64_t length = 0; /* of the run that ends the word before */
    for (uint64_t at = from; at < words; at++) {
        COUNT_STEP();
        uint64_t word = LOAD(&map[at]);
        if (length + (word == UINT64_MAX ? 64 : (unsigned)__builtin_ctzll(~word)) >= count)
            return (uint32_t)(64 * at - length);
        uint64_t starts = count <= 64 ? word : 0;
        for (uint32_t known = 1; known < count && starts != 0; known *= 2)
            starts &= starts >> min64(known, count - known);
        if (starts != 0)
            return (uint32_t)(64 * at) + (uint32_t)__builtin_ctzll(starts);
        length = word == UINT64_MAX ? length + 64 : (unsigned)__builtin_clzll(~word);
    }
    return 0;
}

static void flip_run(struct journal *journal, const struct pool_plan *plan, uint64_t first,
                     uint64_t count)
{
    for (uint64_t end = first + count, part; first < end; first += part) {
        word64 *word = &map_of(journal->writer->view, plan)[first / 64];
        part = min64(end - first, 64 - first % 64);
        journal_add_in(journal, plan->map, word,
                       LOAD(word) ^ UINT64_MAX >> (64 - part) << first % 64);
    }
}

uint32_t omi_pool_take_run(struct journal *journal, const struct pool_plan *plan, uint32_t count)
{
    const struct view *view = journal->writer->view;
    struct pool *pool = pool_of(journal->writer, plan->number);
    uint64_t end = pool_end(view, plan->number);
    bool has_fresh = fresh_left(pool, view->sizes[plan->number]) >= count;
    uint32_t first = 0;
    if (LOAD(&pool->in_map) >= max64(count, has_fresh ? end / CHOICE : 0) &&
        (first = find_run(map_of(view, plan), LOAD(&pool->rover), (end + 63) / 64, count)) == 0)
        first = find_run(map_of(view, plan), 0, (end + 63) / 64, count);
    if (first != 0) {
        STORE(&pool->rover, first / 64);
        flip_run(journal, plan, first, count);
        journal_raise(journal, &pool->in_map, -(uint64_t)count);
    } else if (has_fresh) {
        first = (uint32_t)end;
        journal_raise(journal, &pool->fresh, count);
    }
    return first;
}

void omi_pool_give_run(struct journal *journal, const struct pool_plan *plan, uint32_t first,
                       uint32_t count)
{
    flip_run(journal, plan, first, count);
    journal_raise(journal, &pool_of(journal->writer, plan->number)->in_map, count);
}

/* ---- Drafts ---- */

uint32_t omi_pool_take_fresh(const struct view *view, unsigned pool, uint64_t count)
{
    struct pool *words = &view->om->header->pools[pool];
    if (count > fresh_left(words, view->sizes[pool]))
        return 0;
    RAISE(&words->fresh, count);
    return (uint32_t)(LOAD(&words->fresh) - count);
}

void omi_pool_stock(const struct view *view, const struct pool_plan *plan, uint32_t element)
{
    RAISE(&map_of(view, plan)[element / 64], UINT64_C(1) << element % 64);
    RAISE(&view->om->header->pools[plan->number].in_map, 1);
}
