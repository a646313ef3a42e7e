/* What named lists and cursors add to the list. It takes no memory until it is used. */
#include "engine/audit.h"
#include "engine/turn.h"
#include "list/handle.h"
#include "list/list.h"
#include "list/markers.h"
#include "list/named/destroy.h"
#include "list/named/length.h"
#include "list/named/names.h"
#include "memory/bytes.h"

#include <inttypes.h>
#include <omshm/lists.h>

/* Consumers sleep in a list's own words, so those never go back to the system. */
static uint64_t least_lists(const omshm *om)
{
    return present_count(om, POOL_LISTS);
}

const struct pool_plan omi_list_pool = {
    .number = POOL_LISTS,
    .name = "lists",
    .map = REGION_LIST_MAP,
    .links = REGION_SERIALS,
    .free_mark = LIST_FREE,
    .share = 128,
    .least_batch = THRESHOLD(2, 1),
    .most_batch = THRESHOLD(32, 2),
    .largest_step = 1024,
    .largest_size = LIST_LIMIT,
    .least_size = least_lists,
};

static bool attach(omshm *om, uint64_t shape)
{
    (void)shape;
    om->geometry.starting_empty |= 1U << POOL_LISTS | 1U << POOL_RANKS;
    return true;
}

static omi_status plan(const omshm *om, uint64_t sizes[POOL_LIMIT])
{
    if (sizes[POOL_LISTS] >= LIST_LIMIT || sizes[POOL_RANKS] >= GROUP_LIMIT)
        return FAIL(OMSHM_EFULL, name_of(om), "so many lists exceed the format");
    for (unsigned pool = POOL_LISTS; pool <= POOL_RANKS; pool++)
        sizes[pool] = sizes[pool] != 0 ? round_up(sizes[pool] + 1, CHUNK) : 0;
    return OMSHM_OK;
}

static void create(const struct view *view, const omshm_options *options)
{
    (void)options;
    omi_directory_create(view, &list_directory);
}

static omi_status repair(struct writer *heir)
{
    if (lock_is_held(heir, HOLD_NAMES))
        omi_settle_era(heir->view);
    return OMSHM_OK;
}

/* ---- The check. The list's own has seen to the groups and the items of each. ---- */

static bool has_own_name(const struct view *view, uint32_t number, struct tally *cells)
{
    char name[OMSHM_KEY_MAX];
    struct blob blob = name_of_list(view, number);
    struct list_id found = {0, 0};
    if (!omi_blob_tally(view, &blob, cells) || blob.sizes.key - 1 >= OMSHM_LIST_NAME_MAX ||
        blob.sizes.data != 0)
        return false;
    omi_blob_read_key(view, &blob, name);
    return omi_list_named(view, (omshm_bytes){name, blob.sizes.key}, &found) == DONE &&
           found.number == number;
}

static omi_status check_doomed(const struct view *view, uint64_t count)
{
    uint32_t last = 0;
    for (uint32_t number; count > 0 && (number = next_doomed(view, last)) != 0; count--) {
        if (!is_doomed_serial(LOAD(serial_of(view, number))) ||
            (length_of(list_at(view, number)) != 0 && !may_be_doomed(view)))
            break;
        last = number;
    }
    return count == 0 && LOAD(last != 0 ? serial_of(view, last) : &list_words(view)->doomed) ==
                             (last != 0 ? LIST_DOOMED : 0)
               ? OMSHM_OK
               : FAULT(view->om, "I22", "%s", "the chain of destroyed lists is broken");
}

static omi_status check(const struct view *view, struct tally used[POOL_LIMIT])
{
    const struct list_words *words = list_words(view);
    struct tally live = {0, 0};
    for (uint32_t number = 1; number < view->sizes[POOL_LISTS]; number++) {
        const struct list *list = list_at(view, number);
        uint64_t serial = LOAD(serial_of(view, number));
        bool is_in_use = is_live_serial(serial) || is_doomed_serial(serial);
        if (is_in_use)
            tally_add(&used[POOL_LISTS], number);
        if (is_live_serial(serial))
            tally_add(&live, number);
        if (!is_present(view, POOL_LISTS, number) ||
            (is_live_serial(serial)
                 ? serial > LOAD(&words->serials) || LOAD(&list->limit) - 1 >= CAPACITY_LIMIT ||
                       !has_own_name(view, number, &used[POOL_CELLS])
                 : !is_in_use &&
                       (LOAD(&list->length) | LOAD(&list->rank_root) | LOAD(&list->mending)) != 0))
            return FAULT(view->om, "I22", "list %" PRIu32 " or its name is damaged", number);
    }
    if (live.count != LOAD(&words->named) ||
        (view->sizes[POOL_LISTS] == 0 && LOAD(&directory_of(view, &list_directory)->buckets) != 1))
        return FAULT(view->om, "I22", "it has %" PRIu64 " named lists, but counts others",
                     live.count);
    omi_status status = check_doomed(view, used[POOL_LISTS].count - live.count);
    if (status == OMSHM_OK && view->sizes[POOL_LISTS] != 0)
        status = omi_directory_check(view, &list_directory, live);
    if (status == OMSHM_OK)
        status = omi_pool_check(view, &omi_list_pool, used[POOL_LISTS]);
    return status == OMSHM_OK ? omi_pool_check(view, &omi_rank_pool, used[POOL_RANKS]) : status;
}

/* ---- Upkeep ---- */

static void tidy(struct writer *writer)
{
    omi_sweep_orphans(writer, 0, false);
    omi_pool_tidy(writer, &omi_list_pool);
    omi_pool_tidy(writer, &omi_rank_pool);
}

static bool shed(struct writer *writer)
{
    return omi_sweep_orphans(writer, 0, false) || omi_markers_reap(writer);
}

static omi_status maintain(struct writer *writer, unsigned grow_at_percent)
{
    (void)grow_at_percent;
    while (omi_sweep_orphans(writer, 0, false))
        omi_tidy(writer);
    omi_markers_reap(writer);
    return OMSHM_OK;
}

static void fill_stats(const struct view *view, omshm_stats *stats)
{
    stats->lists = LOAD(&list_words(view)->named);
    stats->list_changes =
        2 * LOAD(&list_words(view)->serials) - stats->lists + LOAD(&list_words(view)->limits_set);
    stats->cursors = chain_count(LOAD(&list_words(view)->markers));
}

/* clang-format off */
#define NAMED_LOCKS {REGION_LISTS, offsetof(struct list, lock), sizeof(struct list), OMSHM_LOCK_NAMED, "list"}

const struct structure omi_named_lists = {
    .regions = {
        [REGION_LISTS] = {sizeof(struct list), .scale = POOL_LISTS, .kept_until_close = true, .is_saved = true},
        [REGION_SERIALS] = {sizeof(word64), .scale = POOL_LISTS, .kept_until_close = true, .is_saved = true},
        [REGION_LIST_MAP] = {sizeof(word64), .scale = POOL_LISTS, .sharers = CHUNK},
        [REGION_LIST_ENTRIES] = {sizeof(struct entry), .scale = POOL_LISTS, .is_saved = true},
        [REGION_LIST_BUCKETS] = {sizeof(struct bucket), .scale = POOL_LISTS, .sharers = LISTS_A_BUCKET},
        ABSENT_REGION(POOL_LISTS),
        CHANGES_REGION(POOL_LISTS, LISTS_A_BUCKET),
        [REGION_LIST_NAMES] = {DIRECTORY_BYTES(1), .scale = SCALE_ONE},
        [REGION_RANKS] = {sizeof(struct rank_node), .scale = POOL_RANKS},
        [REGION_RANK_PARENTS] = {sizeof(word64), .scale = POOL_RANKS},
        [REGION_RANK_MAP] = {sizeof(word64), .scale = POOL_RANKS, .sharers = CHUNK},
        ABSENT_REGION(POOL_RANKS),
        CHANGES_REGION(POOL_RANKS, 1),
    },
    .locks = {
        [HOLD_NAMES] = {REGION_LIST_NAMES, offsetof(struct directory, stripes), 0, OMSHM_LOCK_NAMES, "the lists' names"},
        [HOLD_NAMED] = NAMED_LOCKS,
        [HOLD_OTHER_NAMED] = NAMED_LOCKS,
    },
    .pools = {[POOL_LISTS] = &omi_list_pool, [POOL_RANKS] = &omi_rank_pool},
    .attach = attach,
    .plan = plan,
    .create = create,
    .repair = repair,
    .check = check,
    .tidy = tidy,
    .sweep = omi_sweep_orphans,
    .shed = shed,
    .maintain = maintain,
    .stat = fill_stats,
};
/* clang-format on */
