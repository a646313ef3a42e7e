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

/* NULL if the buckets in use reach beyond the view. */
static ALWAYS_INLINE struct bucket *bucket_for(const struct view *view, uint32_t hash)
{
    uint64_t buckets = LOAD(&records_of(view)->buckets);
    return LIKELY(buckets <= buckets_within(view)) ? &buckets_of(view)[bucket_number(hash, buckets)]
                                                   : NULL;
}

static struct stripe *stripe_for(const struct view *view, uint32_t hash)
{
    return &records_of(view)->stripes[hash % STRIPES];
}

/* DONE with sight->item 0 if the index has no live item with this key. */
static ALWAYS_INLINE enum outcome compare_key(const struct view *view, uint32_t index,
                                              omshm_bytes key, struct sight *sight)
{
    enum outcome outcome = DONE;
    if (LIKELY(sight_take(view, index, sight))) {
        if (LIKELY(!sight->strayed && sight->sizes.key == key.size &&
                   cursor_matches(&sight->cursor, key.data, key.size)))
            return DONE;
        sight->strayed |= sight->cursor.cell >= sight->cursor.count;
        outcome = sight_outcome(view, sight);
    }
    sight->item = 0;
    return outcome;
}

/* All that a match will need is fetched at once, so a search waits for memory only twice. */
enum outcome omi_key_find(const struct view *view, const struct key *key, struct sight *sight)
{
    const word64 *removals = &stripe_for(view, key->hash)->removals;
    uint64_t removed = LOAD(removals);
    const struct bucket *bucket = bucket_for(view, key->hash);
    if (UNLIKELY(bucket == NULL))
        return omi_fail_strayed(view);
    uint32_t index = LOAD(&bucket->first);
    uint64_t hint = (uint64_t)LOAD(&bucket->hint) * CELL_BYTES;
    prefetch_to_read(cell_at(view, 0), hint);
    prefetch_to_read(cell_at(view, 0), hint + CELL_BYTES);
    sight->item = 0;
    for (uint64_t steps = 0; index != 0; steps++) {
        COUNT_STEP();
        if (UNLIKELY(index >= view->index_count || steps > view->index_count))
            return LOAD(removals) != removed ? AGAIN : omi_fail_strayed(view);
        prefetch_to_read(positions_of(view), index * sizeof(word64));
        prefetch_to_read(values_of(view), index * sizeof(word64));
        const struct node *node = &nodes_of(view)[index];
        uint32_t hash = LOAD(&node->hash);
        if (LIKELY(hash == key->hash)) {
            enum outcome outcome = compare_key(view, index, key->bytes, sight);
            if (outcome != DONE || sight->item != 0)
                return outcome;
        } else if (hash_precedes(key->hash, hash)) {
            break;
        }
        index = LOAD(&node->next);
    }
    return LIKELY(LOAD(removals) == removed) ? DONE : AGAIN;
}

/* The link to the node `index`, or to the first that does not precede `hash`. NULL on damage. */
static word32 *link_to(const struct view *view, struct bucket *bucket, uint32_t hash,
                       uint32_t index)
{
    word32 *link = bucket != NULL ? &bucket->first : NULL;
    for (uint64_t steps = 0; link != NULL && steps <= view->index_count; steps++) {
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

bool omi_key_add(const struct view *view, uint32_t index, uint32_t hash, uint32_t cell)
{
    struct bucket *bucket = bucket_for(view, hash);
    word32 *link = link_to(view, bucket, hash, 0);
    if (link == NULL)
        return false;
    STORE(&nodes_of(view)[index].hash, hash);
    STORE(&nodes_of(view)[index].next, LOAD(link));
    if (link == &bucket->first)
        STORE(&bucket->hint, cell);
    STORE(link, index);
    return true;
}

static void set_link(const struct view *view, struct bucket *bucket, word32 *link, uint32_t index)
{
    STORE(link, index);
    if (link == &bucket->first)
        STORE(&bucket->hint,
              view_has_index(view, index) ? pair_low(LOAD(&nodes_of(view)[index].body)) : 0);
}

bool omi_key_remove(const struct view *view, uint32_t index)
{
    uint32_t hash = LOAD(&nodes_of(view)[index].hash);
    struct bucket *bucket = bucket_for(view, hash);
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
    if (bucket != NULL && LOAD(&bucket->first) == index)
        STORE(&bucket->hint, cell);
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
    uint64_t buckets = LOAD(&records_of(view)->buckets);
    if (child >= buckets)
        return true;
    word32 *link = buckets <= buckets_within(view) ? link_to_child(view, child) : NULL;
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
    omi_bucket_cut(view, child);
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
    for (uint64_t child = first; child < end; child++)
        prefetch_to_read(nodes_of(view),
                         LOAD(&buckets_of(view)[parent_of(child)].first) * sizeof(struct node));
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
