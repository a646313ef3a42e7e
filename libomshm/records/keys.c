#include "records/keys.h"

#include "engine/turn.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#define SPLITS_AT_ONCE THRESHOLD(64U, 3U)

static_assert(SECRET_BYTES >= XXH3_SECRET_SIZE_MIN, "XXH3 takes the secret");

uint32_t omi_key_hash(const struct view *view, omshm_bytes key)
{
    return (uint32_t)XXH3_64bits_withSecret(key.data, key.size, records_of(view)->secret,
                                            SECRET_BYTES);
}

enum outcome omi_key_find(const struct view *view, const struct key *key, struct sight *sight)
{
    return key_find(view, key, sight);
}

enum outcome omi_key_compare_slowly(const struct view *view, struct sight sight, omshm_bytes key)
{
    struct cursor cursor = sight_cursor(view, &sight);
    if (!sight.strayed && sight.sizes.key == key.size &&
        omi_cursor_matches(&cursor, key.data, key.size))
        return DONE;
    sight.strayed |= cursor.cell >= cursor.count;
    enum outcome outcome = sight_outcome(view, &sight);
    return outcome == DONE ? NO_INDEX : outcome;
}

/* No bucket of a held stripe splits, so those that have come beyond the view do not matter. */
static struct bucket *held_bucket_for(const struct view *view, uint32_t hash)
{
    uint64_t buckets = min64(LOAD(&records_of(view)->buckets), buckets_within(view));
    return &buckets_of(view)[bucket_number(hash, buckets)];
}

/* The link to the node `index`, or to the first that does not precede `hash`. NULL on damage. */
static word32 *link_to(const struct view *view, struct bucket *bucket, uint32_t hash,
                       uint32_t index)
{
    word32 *link = &bucket->first;
    for (uint64_t steps = 0; steps <= view->index_count; steps++) {
        uint32_t next = LOAD(link);
        if (next >= view->index_count)
            return NULL;
        if (next == 0 || next == index)
            return link;
        uint32_t theirs = LOAD(&nodes_of(view)[next].hash);
        if (!hash_precedes(theirs, hash) && (index == 0 || theirs != hash))
            return link;
        link = &nodes_of(view)[next].next;
    }
    return NULL;
}

static void set_link(const struct view *view, struct bucket *bucket, word32 *link, uint32_t index)
{
    STORE(link, index);
    uint32_t first = LOAD(&bucket->first);
    const struct node *node = &nodes_of(view)[first < view->index_count ? first : 0];
    uint32_t second = LOAD(&node->next);
    STORE(&bucket->second, second);
    STORE(&bucket->cells[0], pair_low(LOAD(&node->body)));
    STORE(&bucket->cells[1],
          pair_low(LOAD(&nodes_of(view)[second < view->index_count ? second : 0].body)));
}

bool omi_key_add(const struct view *view, uint32_t index)
{
    uint32_t hash = LOAD(&nodes_of(view)[index].hash);
    struct bucket *bucket = held_bucket_for(view, hash);
    word32 *link = link_to(view, bucket, hash, 0);
    if (link == NULL)
        return false;
    STORE(&nodes_of(view)[index].next, LOAD(link));
    set_link(view, bucket, link, index);
    return true;
}

bool omi_key_remove(const struct view *view, uint32_t index)
{
    uint32_t hash = LOAD(&nodes_of(view)[index].hash);
    struct bucket *bucket = held_bucket_for(view, hash);
    word32 *link = link_to(view, bucket, hash, index);
    if (link == NULL)
        return false;
    if (LOAD(link) == index)
        set_link(view, bucket, link, LOAD(&nodes_of(view)[index].next));
    RAISE(&stripe_for(view, hash)->removals, 1);
    return true;
}

void omi_key_hint(const struct view *view, uint32_t index, uint32_t cell)
{
    struct bucket *bucket = bucket_for(view, LOAD(&nodes_of(view)[index].hash));
    if (bucket != NULL && (LOAD(&bucket->first) == index || LOAD(&bucket->second) == index))
        STORE(&bucket->cells[LOAD(&bucket->first) != index], cell);
}

/* ---- Splitting ---- */

static uint32_t parent_of(uint64_t bucket)
{
    return (uint32_t)bucket & UINT32_MAX >> __builtin_clz((uint32_t)bucket | 1) >> 1;
}

/* The nodes of a later bucket are the last of its parent's chain. */
static word32 *link_to_child(const struct view *view, uint32_t child)
{
    return link_to(view, &buckets_of(view)[parent_of(child)], child, 0);
}

bool omi_bucket_cut(const struct view *view, uint32_t child)
{
    if (child >= LOAD(&records_of(view)->buckets))
        return true;
    word32 *link = child < buckets_within(view) ? link_to_child(view, child) : NULL;
    if (link == NULL)
        return false;
    RAISE(&stripe_for(view, child)->removals, 1);
    set_link(view, &buckets_of(view)[parent_of(child)], link, 0);
    return true;
}

/* It commits with the store of the number of buckets, which only that stripe's holder can raise. */
static enum outcome split(struct writer *writer, uint32_t child)
{
    const struct view *view = writer->view;
    word64 *buckets = &records_of(view)->buckets;
    enum outcome outcome = lock_stripe(writer, child);
    if (outcome != DONE || LOAD(buckets) != child)
        return outcome == DONE ? NO_SPARE : outcome;
    const word32 *link = link_to_child(view, child);
    if (link == NULL)
        return omi_fail_strayed(view);
    set_link(view, &buckets_of(view)[child], &buckets_of(view)[child].first, LOAD(link));
    STORE(&record_slot_of(writer)->change, pair_make(child, CHANGE_SPLIT));
    STORE(buckets, (uint64_t)child + 1);
    if (!omi_bucket_cut(view, child))
        return omi_fail_strayed(view);
    STORE(&record_slot_of(writer)->change, 0);
    omi_lock_release(writer, 1U << HOLD_KEYS);
    return DONE;
}

static enum outcome try_spread(struct writer *writer, void *unused)
{
    (void)unused;
    const struct view *view = writer->view;
    uint64_t first = LOAD(&records_of(view)->buckets);
    uint64_t end = min64(first + SPLITS_AT_ONCE, buckets_within(view));
    for (uint64_t child = first; child < end; child++) {
        const struct bucket *parent = &buckets_of(view)[parent_of(child)];
        prefetch_to_read(nodes_of(view), LOAD(&parent->first) * sizeof(struct node));
        prefetch_to_read(nodes_of(view), LOAD(&parent->second) * sizeof(struct node));
    }
    enum outcome outcome = DONE;
    for (uint64_t child = first; child < end && outcome == DONE; child++)
        outcome = split(writer, (uint32_t)child);
    return outcome;
}

void omi_keys_spread(struct writer *writer)
{
    if (LOAD(&records_of(writer->view)->buckets) < buckets_within(writer->view))
        attempt_briefly(writer, try_spread, NULL);
}
