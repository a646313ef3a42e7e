#include "records/expiry.h"

#include "engine/recover.h"
#include "engine/turn.h"
#include "records/read.h"
#include "records/records.h"
#include "records/times.h"

#define MOST_BLOCKED 64U /* attempts, after which a sweep leaves the rest to the next */
#define PROBE_IN_PASSING_NS (100 * NS_PER_MS)
#define LEAVES_IN_PASSING 4U /* that a step looks at, unless it frees something sooner */

/* One list is searched by itself once so many leaves, and one more for so many of its items, have
 * had none of them. */
#define LEAVES_BEFORE_A_WALK THRESHOLD(4U, 1U)
#define WALKED_FOR_A_LEAF 1024U

/* ---- The calendar ---- */

static uint64_t word_for(uint64_t bound)
{
    return INT64_MAX - min64(bound, INT64_MAX);
}

static bool has_passed(const word64 *word, uint64_t now)
{
    return bound_in(LOAD(word)) <= now;
}

static enum outcome lock_calendar(struct writer *writer, uint32_t number)
{
    return lock_take_noted(writer, HOLD_CALENDAR, number,
                           &records_of(writer->view)->calendar_locks[number],
                           "a lock of the times");
}

/* A leaf outlasts its chunk, but the byte that notes their changes does not. */
static void note_leaf(const struct view *view, uint64_t index)
{
    if (is_present(view, POOL_ITEMS, index))
        note_change(view, POOL_ITEMS, index);
}

static enum outcome lock_leaf(struct writer *writer, uint64_t index)
{
    return lock_calendar(writer, (uint32_t)(index / CHUNK % LEAF_LOCKS));
}

/* It looks at every level, since another writer may have got no further than the one below. */
void omi_expiry_lower(const struct view *view, uint32_t index, uint64_t expires)
{
    for (unsigned level = 0; level <= CALENDAR_LEVELS; level++) {
        word64 *word = calendar_word(view, level, index);
        for (uint64_t seen = FENCED_LOAD(word);;) {
            uint64_t lowered = word_for(min64(bound_in(seen), expires)) |
                               (level == 0 ? seen & CALENDAR_OMITS_CLAIMED : 0);
            if (lowered == seen || COMPARE_AND_SWAP(word, &seen, lowered))
                break;
        }
    }
}

enum outcome omi_expiry_note(struct writer *writer, uint32_t index, uint64_t expires)
{
    enum outcome outcome = expires != 0 ? lock_leaf(writer, index) : DONE;
    if (outcome != DONE || expires == 0)
        return outcome;
    note_leaf(writer->view, index);
    omi_expiry_lower(writer->view, index, expires);
    return DONE;
}

/* Either this sees a child that a writer has lowered, or that writer takes the flag away. */
static bool raise_word(const struct view *view, unsigned level, uint64_t first)
{
    word64 *word = calendar_word(view, level, first);
    uint64_t flagged = SET_BITS(word, CALENDAR_RISING) | CALENDAR_RISING;
    if (view_is_stale(view, view->header))
        return false;
    uint64_t end = level == CALENDAR_LEVELS ? UINT64_MAX : first + indices_below(level);
    uint64_t bound = NEVER;
    for (; first < min64(end, index_count(view)); first += indices_below(level - 1))
        bound = min64(bound, bound_in(FENCED_LOAD(calendar_word(view, level - 1, first))));
    COMPARE_AND_SWAP(word, &flagged, word_for(bound));
    return true;
}

/* Raises the upper words whose bounds have passed, each after its children. */
static enum outcome try_raise(struct writer *writer, void *argument)
{
    const struct view *view = writer->view;
    uint64_t now = *(const uint64_t *)argument;
    enum outcome outcome = lock_calendar(writer, LEAF_LOCKS);
    if (outcome != DONE)
        return outcome;
    for (uint64_t top = 0; top < index_count(view); top += indices_below(2)) {
        if (!has_passed(calendar_word(view, 2, top), now))
            continue;
        for (uint64_t first = top; first < min64(top + indices_below(2), index_count(view));
             first += indices_below(1))
            if (has_passed(calendar_word(view, 1, first), now) && !raise_word(view, 1, first))
                return STALE_VIEW;
        if (!raise_word(view, 2, top))
            return STALE_VIEW;
    }
    return raise_word(view, CALENDAR_LEVELS, 0) ? DONE : STALE_VIEW;
}

/* The first index of the next leaf whose bound has passed, or at least `end`. */
static uint64_t find_leaf(const struct view *view, uint64_t from, uint64_t end, uint64_t now)
{
    while (from < end) {
        unsigned level = CALENDAR_LEVELS;
        while (level > 0 && has_passed(calendar_word(view, level - 1, from), now))
            level--;
        if (level == 0)
            break;
        from = round_up(from + 1, indices_below(level - 1));
    }
    return from;
}

bool omi_expiry_is_noted(const struct view *view, uint32_t index, uint64_t expires)
{
    if ((LOAD(calendar_word(view, 0, index)) & CALENDAR_OMITS_CLAIMED) &&
        pair_high(claim_of(view, index)) != 0 &&
        (is_claimed(view, index) ||
         LOAD(&records_of(view)->calendar_edition) != LOAD(&list_words(view)->edition)))
        return true;
    for (unsigned level = 0; level <= CALENDAR_LEVELS; level++)
        if (!has_passed(calendar_word(view, level, index), expires))
            return false;
    return true;
}

/* ---- One item ---- */

enum outcome omi_remove_expired(struct writer *writer, const struct place *place)
{
    enum outcome outcome = omi_remove(writer, place);
    if (outcome == DONE)
        count_up(writer, COUNT_EXPIRED, 1);
    return outcome;
}

enum outcome omi_lock_unexpired(struct writer *writer, omshm_item item, struct place *place)
{
    enum outcome outcome = lock_item(writer, item, place);
    if (outcome != DONE || !has_expired(writer->view, handle_index(item)) ||
        (outcome = omi_remove_expired(writer, place)) != DONE)
        return outcome;
    return as_outcome(FAIL_BRIEFLY(OMSHM_ESTALE, segment_of(writer), "the item has expired"));
}

/* ---- Sweeping ---- */

/* Whom a sweep waits for. It passes over what the others hold. */
enum waits { FOR_NO_ONE, FOR_THE_RUNNING, FOR_ANYONE };

struct sweep {
    struct writer *writer;
    enum waits waits;
    uint64_t leaves;            /* that it may yet look at */
    bool stops_at_one;          /* leaf in which it has freed something */
    const struct list_id *list; /* unless NULL, only this one's items count for that */

    uint64_t now;
    bool has_freed;
    unsigned blocked; /* attempts */
    omi_status failure;
    uint64_t leaf, end; /* as indices */
    unsigned count;
    omshm_item found[CHUNK];
};

/* A holder that has been found not to run is not waited for again, by any sweep. */
static enum outcome await_the_running(struct writer *writer, attempt_function *function,
                                      void *argument)
{
    omshm *om = attachment_of(writer);
    const struct obstacle *obstacle = &writer->wait.obstacle;
    struct slot *holder = slot_of_owner(om, obstacle->owner);
    if (holder != NULL && is_in_hinted_turn(holder, &holder->halted_turn) &&
        !omi_recover_if_dead(om, holder))
        return BLOCKED;
    struct limit *own_limit = writer->wait.limit;
    writer->wait.limit = &(struct limit){.timeout_ms = 0};
    enum outcome outcome = attempt_until_done(writer, function, argument);
    writer->wait.limit = own_limit;
    if (outcome != as_outcome(OMSHM_ETIMEDOUT))
        return outcome;
    if ((holder = slot_of_owner(om, obstacle->owner)) != NULL)
        note_halted(holder, LOAD(&holder->turn));
    return BLOCKED;
}

static enum outcome attempt(struct sweep *sweep, attempt_function *function, void *argument)
{
    struct writer *writer = sweep->writer;
    if (attachment_of(writer) == NULL)
        return as_outcome(sweep->failure = OMSHM_EINVAL);
    enum outcome outcome = omi_attempt(writer, function, argument, sweep->waits == FOR_ANYONE);
    if (outcome == BLOCKED && sweep->waits == FOR_THE_RUNNING)
        outcome = await_the_running(writer, function, argument);
    if (is_failure(outcome) || (outcome == BLOCKED && ++sweep->blocked == MOST_BLOCKED))
        sweep->failure = is_failure(outcome) ? as_status(outcome) : OMSHM_EBUSY;
    return outcome;
}

/* Without the item's lock, so it may be of one that has just gone. NEVER if there is none. */
static uint64_t expiry_at(const struct view *view, uint64_t index)
{
    omshm_times times;
    uint64_t body = LOAD(body_of(view, index));
    return (body & BODY_EXPIRES) && find_times(view, index, body, &times) && times.expires_ns != 0
               ? times.expires_ns
               : NEVER;
}

/* Notes an item to free, and fetches what that will touch. */
static void add_found(struct sweep *sweep, const struct view *view, omshm_item item)
{
    const struct entry *entry = entry_of(view, &key_directory, handle_index(item));
    prefetch_bucket(view, &key_directory, pair_high(LOAD(&entry->link)));
    prefetch_to_read(cell_at(view, 0), (uint64_t)pair_low(LOAD(&entry->body)) * CELL_BYTES);
    prefetch_group_of(view, item);
    sweep->found[sweep->count++] = item;
}

/*
 * Gathers the leaf's items that have expired, or raises its bound if there are none. The flag comes
 * before the look at a claim, so that whoever catches up with the end of that claim finds it.
 */
static enum outcome try_gather(struct writer *writer, void *argument)
{
    struct sweep *sweep = argument;
    const struct view *view = writer->view;
    uint64_t first = sweep->leaf;
    word64 *leaf = calendar_word(view, 0, first);
    enum outcome outcome = lock_leaf(writer, first);
    sweep->count = 0;
    if (outcome != DONE || !has_passed(leaf, sweep->now))
        return outcome;
    uint64_t end = is_present(view, POOL_ITEMS, first) ? first + CHUNK : first;
    uint64_t bound = NEVER;
    uint64_t flag = 0;
    note_leaf(view, first);
    for (uint64_t index = first; index < end; index++)
        prefetch_timer(view, index);
    for (uint64_t index = first; index < end; index++) {
        COUNT_STEP();
        uint64_t expires = expiry_at(view, index);
        if (expires > sweep->now) {
            bound = min64(bound, expires);
            continue;
        }
        if (flag == 0 && is_claimed(view, index))
            SET_BITS(leaf, flag = CALENDAR_OMITS_CLAIMED);
        uint64_t position = LOAD(&positions_of(view)[index]);
        if (position_is_live(position) && (flag == 0 || !is_claimed(view, index)) &&
            !is_doomed(view, handle_make((uint32_t)index, position), position))
            add_found(sweep, view, handle_make((uint32_t)index, position));
    }
    if (sweep->count == 0)
        STORE(leaf, word_for(bound) | flag);
    return DONE;
}

/* Frees the last of the items that were found. */
static enum outcome try_free(struct writer *writer, void *argument)
{
    struct sweep *sweep = argument;
    struct place place;
    if (!place_if_live(writer->view, sweep->found[sweep->count - 1], &place))
        return DONE;
    enum outcome outcome = lock_item(writer, place.item, &place);
    if (outcome != DONE || !has_expired(writer->view, handle_index(place.item)))
        return outcome == as_outcome(OMSHM_ESTALE) ? DONE : outcome;
    bool counts = sweep->list == NULL || number_of(writer->view, place.list) == sweep->list->number;
    outcome = omi_remove_expired(writer, &place);
    sweep->has_freed |= outcome == DONE && counts;
    return outcome;
}

static void free_found(struct sweep *sweep)
{
    for (; sweep->count > 0 && sweep->failure == OMSHM_OK; sweep->count--)
        attempt(sweep, try_free, sweep);
    if (sweep->writer->needs_tidying && attachment_of(sweep->writer) != NULL)
        omi_tidy(sweep->writer);
}

static enum outcome try_lower_leaf(struct writer *writer, void *first)
{
    return omi_expiry_note(writer, (uint32_t) * (const uint64_t *)first, 1);
}

static enum outcome try_passing_the_gate(struct writer *writer, void *unused)
{
    (void)unused;
    return omi_gate_pass(writer);
}

/* Once a claimant has ended, the leaves that omit claimed items must be looked at again. */
static void catch_up(struct sweep *sweep)
{
    struct writer *writer = sweep->writer;
    uint64_t edition = LOAD(&list_words(writer->view)->edition);
    bool is_whole = attempt(sweep, try_passing_the_gate, NULL) == DONE;
    for (uint64_t first = 0; first < index_count(writer->view) && sweep->failure == OMSHM_OK;
         first += CHUNK)
        if (FENCED_LOAD(calendar_word(writer->view, 0, first)) & CALENDAR_OMITS_CLAIMED)
            is_whole &= attempt(sweep, try_lower_leaf, &first) == DONE;
    if (is_whole && sweep->failure == OMSHM_OK)
        STORE(&records_of(writer->view)->calendar_edition, edition);
}

static bool has_caught_up_with_claims(const struct view *view)
{
    return LOAD(&records_of(view)->calendar_edition) == LOAD(&list_words(view)->edition);
}

static bool has_done_enough(const struct sweep *sweep)
{
    return sweep->failure != OMSHM_OK || sweep->leaves == 0 ||
           (sweep->stops_at_one && sweep->has_freed);
}

/* Sweeps the leaves from `leaf` to `end`, and says whether it has got that far. */
static bool sweep_leaves(struct sweep *sweep)
{
    for (; !has_done_enough(sweep); sweep->leaf += CHUNK, sweep->leaves--) {
        const struct view *view = sweep->writer->view;
        uint64_t end = min64(sweep->end, index_count(view));
        if ((sweep->leaf = find_leaf(view, sweep->leaf, end, sweep->now)) >= end)
            return true;
        STORE(&records_of(view)->sweep_cursor, sweep->leaf + CHUNK);
        if (attempt(sweep, try_gather, sweep) == DONE && sweep->count != 0) {
            free_found(sweep);
            attempt(sweep, try_gather, sweep);
        }
    }
    return false;
}

/*
 * Goes once round the leaves, from where the last sweep has stopped. False if it has done enough
 * before that.
 */
static bool sweep_round(struct sweep *sweep)
{
    struct writer *writer = sweep->writer;
    struct records *records = records_of(writer->view);
    if (sweep->waits != FOR_NO_ONE ||
        omi_coarse_ns() > LOAD(&records->probed_at) + PROBE_IN_PASSING_NS)
        omi_end_dead_claims(writer);
    if (!has_caught_up_with_claims(writer->view))
        catch_up(sweep);
    sweep->now = omi_wall_ns();
    uint64_t start = LOAD(&records->sweep_cursor) / CHUNK * CHUNK;
    for (int lap = 0; lap < 2 && has_passed(&records->calendar_root, sweep->now); lap++) {
        sweep->leaf = lap == 0 ? start : 0;
        sweep->end = lap == 0 ? NEVER : start;
        if (view_is_stale(writer->view, writer->header))
            attempt(sweep, try_passing_the_gate, NULL);
        if (!sweep_leaves(sweep))
            return false;
        attempt_briefly(writer, try_raise, &sweep->now);
    }
    return true;
}

bool omi_has_timers(const omshm *om)
{
    return pool_size(om, POOL_TIMERS) != 0;
}

bool omi_free_expired(struct writer *writer, uint64_t cells, bool may_wait)
{
    (void)cells;
    if (LIKELY(!omi_has_timers(attachment_of(writer))))
        return false;
    struct sweep sweep = {writer, may_wait ? FOR_THE_RUNNING : FOR_NO_ONE,
                          may_wait ? UINT64_MAX : LEAVES_IN_PASSING, .stops_at_one = true};
    sweep_round(&sweep);
    return sweep.has_freed;
}

bool omi_expire_in_passing(struct writer *writer)
{
    return omi_free_expired(writer, 0, false);
}

void omi_expire_as_keeper(struct writer *writer)
{
    if (omi_has_timers(attachment_of(writer)))
        sweep_round(&(struct sweep){writer, FOR_THE_RUNNING, .leaves = UINT64_MAX});
}

/* ---- Room in one list ---- */

/* Gathers the expired items of the next stretch. NOT_FOUND after the last. */
static enum outcome try_walk_on(struct writer *writer, void *argument)
{
    struct sweep *sweep = argument;
    const struct view *view = writer->view;
    struct stretch stretch;
    stretch_aim(&stretch, *sweep->list, sweep->leaf, true, CHUNK);
    enum outcome outcome = omi_gate_pass(writer);
    if (outcome != DONE || (outcome = as_outcome(omi_walk(view->om, &stretch))) != DONE)
        return outcome == as_outcome(OMSHM_ESTALE) ? NO_ROOM : outcome;
    sweep->count = 0;
    for (unsigned i = 0; i < stretch.count; i++) {
        uint64_t index = handle_index(sweep->leaf = stretch.entries[i].item);
        if (view_has_index(view, index) && expiry_at(view, index) <= sweep->now &&
            !is_claimed(view, index))
            add_found(sweep, view, sweep->leaf);
    }
    return stretch.count != 0 ? DONE : NOT_FOUND;
}

/* Whether it has got to the end. It gives up if its latest item is deleted. */
static bool sweep_along_list(struct sweep *sweep)
{
    enum outcome outcome = DONE;
    sweep->leaf = OMSHM_HEAD;
    for (uint64_t left = index_count(sweep->writer->view); !sweep->has_freed && left > 0; left--) {
        if ((outcome = attempt(sweep, try_walk_on, sweep)) != DONE)
            break;
        free_found(sweep);
    }
    return outcome == NOT_FOUND;
}

/* The calendar knows no lists. So where others have much to free, a walk is the shorter way. */
bool omi_free_expired_in(struct writer *writer, struct list_id list)
{
    const omshm *om = attachment_of(writer);
    if (LIKELY(!omi_has_timers(om)))
        return false;
    uint64_t length = list.number != 0 ? length_of(list_at(writer->view, list.number))
                                       : quota_limit(om, POOL_ITEMS);
    for (uint64_t leaves = LEAVES_BEFORE_A_WALK + length / WALKED_FOR_A_LEAF;; leaves *= 2) {
        struct sweep sweep = {writer, FOR_THE_RUNNING, leaves, true, .list = &list};
        if (sweep_round(&sweep) || sweep.has_freed || sweep.failure != OMSHM_OK ||
            sweep_along_list(&sweep) || sweep.has_freed)
            return sweep.has_freed;
    }
}

int omshm_expire(omshm *om)
{
    struct writer *writer = NULL;
    omi_status status = expect_records(&om);
    if (status != OMSHM_OK || (status = writer_enter(om, &writer)) != OMSHM_OK)
        return status;
    struct sweep sweep = {writer, FOR_ANYONE, .leaves = UINT64_MAX};
    if (omi_has_timers(om))
        sweep_round(&sweep);
    if (sweep.failure == OMSHM_OK)
        tidy_if_due(writer);
    return writer_leave(writer, sweep.failure);
}
