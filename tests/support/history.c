#include "history.h"
#include "board.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define NOWHERE (-2)

static int note_record(int status, struct call *call, const omshm_record *record)
{
    call->result = record->item;
    call->value = record->value;
    call->digest = digest_of(NO_BYTES, record->data);
    call->claims = record->claims;
    return status;
}

static int make_on_records(omshm *om, struct call *call)
{
    static omshm_record record = OMSHM_RECORD_INIT;
    omshm_bytes data = sample_data(call->value, call->value % 300);
    call->digest = digest_of(NO_BYTES, data);
    switch (call->kind) {
    case PUT:
    case PUT_OR_REPLACE:
        return omshm_put(om, call->a, sample_key(call->key), data, call->value,
                         call->kind == PUT ? 0 : OMSHM_REPLACE, &call->result);
    case LOOKUP:
        return note_record(omshm_lookup(om, sample_key(call->key), 0, &record), call, &record);
    case READ:
        return note_record(omshm_read(om, call->a, &record), call, &record);
    case WRITE:
        return omshm_write(om, call->a, data);
    case EXTRACT:
        return note_record(omshm_extract(om, call->a, NULL, &record), call, &record);
    case RELEASE:
        return omshm_release(om, call->a);
    default:
        return note_record(omshm_take(om,
                                      (call->kind != CLAIM ? OMSHM_BACK : 0) |
                                          (call->kind != TAKE_BACK ? OMSHM_CLAIM : 0),
                                      0, &record),
                           call, &record);
    }
}

static int make(omshm *om, struct call *call)
{
    omshm_entry entry = {0, 0};
    char name[8] = "";
    int cmp = 0;
    int status;
    switch (call->kind) {
    case INSERT_AFTER:
        return omshm_insert_after(om, call->a, call->value, &call->result);
    case INSERT_BEFORE:
        return omshm_insert_before(om, call->a, call->value, &call->result);
    case DELETE:
        return omshm_delete(om, call->a);
    case MOVE_AFTER:
        return omshm_move_after(om, call->a, call->b);
    case MOVE_BEFORE:
        return omshm_move_before(om, call->a, call->b);
    case SET:
        return omshm_set(om, call->a, call->value);
    case GET:
        return omshm_get(om, call->a, &call->result);
    case NEXT:
        return omshm_next(om, call->a, &call->result);
    case PREV:
        return omshm_prev(om, call->a, &call->result);
    case POP:
        status = omshm_pop_front(om, 0, &entry);
        call->result = entry.item;
        call->value = entry.value;
        return status;
    case ORDER:
        status = omshm_order(om, call->a, call->b, &cmp);
        call->result = (uint64_t)cmp;
        return status;
    case COMPARE_SET:
        call->result = call->b;
        return omshm_compare_set(om, call->a, &call->result, call->value);
    case LENGTH:
        return omshm_length(om, &call->result);
    case RANK:
        return omshm_rank(om, call->a, &call->result);
    case NTH:
        status = omshm_range(om, call->value, &entry, 1, &(size_t){0});
        call->result = entry.item;
        return status;
    case SEEK:
        return omshm_seek(om, call->value, &call->result);
    case LIST_OF:
        status = omshm_list_of(om, call->a, name, sizeof name);
        call->result = (uint64_t)name[0];
        return status;
    case DESTROY:
        return omshm_list_destroy(om);
    default:
        return make_on_records(om, call);
    }
}

void call_make(omshm *om, struct call *call)
{
    call->status = make(om, call);
}

/* Where that list begins. */
static long first_of(const struct short_list *list, unsigned number)
{
    long at = 0;
    while (at < (long)list->count && list->extras[at].list < number)
        at++;
    return at;
}

/* The head is just before the call's list, and the tail just after. */
static long rank_of(const struct short_list *list, const struct call *call, omshm_item item)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->entries[i].item == item)
            return (long)i;
    return item == OMSHM_HEAD   ? first_of(list, call->list) - 1
           : item == OMSHM_TAIL ? first_of(list, call->list + 1)
                                : NOWHERE;
}

/* For an anchor that is there. */
static unsigned list_meant(const struct short_list *list, const struct call *call,
                           omshm_item anchor)
{
    return anchor >= OMSHM_HEAD ? call->list : list->extras[rank_of(list, call, anchor)].list;
}

static omshm_item item_at(const struct short_list *list, unsigned number, long rank)
{
    return rank < first_of(list, number)       ? OMSHM_HEAD
           : rank < first_of(list, number + 1) ? list->entries[rank].item
                                               : OMSHM_TAIL;
}

/* The first sorted item with at least this value. */
static long seek(const struct short_list *list, uint64_t value)
{
    long at = first_of(list, SORTED);
    while (at < (long)list->count && list->entries[at].value < value)
        at++;
    return at;
}

struct member {
    omshm_entry entry;
    struct extra extra;
};

static void put(struct short_list *list, long at, struct member member)
{
    REQUIRE(list->count < SHORT_LIST);
    at = member.extra.list == SORTED ? seek(list, member.entry.value + 1) : at;
    size_t later = list->count++ - (size_t)at;
    memmove(&list->entries[at + 1], &list->entries[at], later * sizeof member.entry);
    memmove(&list->extras[at + 1], &list->extras[at], later * sizeof member.extra);
    list->entries[at] = member.entry;
    list->extras[at] = member.extra;
}

static struct member take(struct short_list *list, long at)
{
    struct member member = {list->entries[at], list->extras[at]};
    size_t later = --list->count - (size_t)at;
    memmove(&list->entries[at], &list->entries[at + 1], later * sizeof member.entry);
    memmove(&list->extras[at], &list->extras[at + 1], later * sizeof member.extra);
    return member;
}

static void set_value(struct short_list *list, long at, uint64_t value)
{
    if (list->entries[at].value == value)
        return;
    struct member member = take(list, at);
    member.entry.value = value;
    put(list, at, member);
}

/* A sorted list takes no anchor but the tail. */
static bool is_refused(const struct short_list *list, const struct call *call, omshm_item anchor)
{
    return anchor != OMSHM_TAIL && list_meant(list, call, anchor) == SORTED;
}

static bool has_found(const struct short_list *list, long at, const struct call *call)
{
    return call->status == OMSHM_OK && list->entries[at].item == call->result &&
           list->entries[at].value == call->value &&
           (call->kind == POP ||
            (list->extras[at].digest == call->digest && list->extras[at].claims == call->claims));
}

static bool replay_take(struct short_list *list, const struct call *call, unsigned caller)
{
    bool back = call->kind == TAKE_BACK || call->kind == CLAIM_BACK;
    bool claims = call->kind == CLAIM || call->kind == CLAIM_BACK;
    for (long i = 0, count = (long)list->count; i < count; i++) {
        long at = back ? count - 1 - i : i;
        if (list->extras[at].claimant != 0 || list->extras[at].list != call->list)
            continue;
        list->extras[at].claims += claims;
        list->extras[at].claimant = caller + 1;
        bool agrees = has_found(list, at, call);
        if (!claims)
            take(list, at);
        return agrees;
    }
    return call->status == OMSHM_EEMPTY;
}

static bool replay_on_key(struct short_list *list, const struct call *call)
{
    long at = 0;
    while (at < (long)list->count && (call->key == 0 || list->extras[at].key != call->key))
        at++;
    bool exists = at < (long)list->count;
    if (call->kind == LOOKUP)
        return exists ? has_found(list, at, call) : call->status == OMSHM_ENOKEY;
    if (exists) {
        bool is_right = call->result == list->entries[at].item &&
                        call->status == (call->kind == PUT ? OMSHM_EDUPKEY : OMSHM_OK);
        if (call->kind == PUT_OR_REPLACE) {
            list->extras[at].digest = call->digest;
            set_value(list, at, call->value);
        }
        return is_right;
    }
    if ((at = rank_of(list, call, call->a)) == NOWHERE || is_refused(list, call, call->a))
        return call->status == (at == NOWHERE ? OMSHM_ESTALE : OMSHM_EINVAL);
    put(list, at,
        (struct member){{call->result, call->value},
                        {call->digest, call->key, .list = list_meant(list, call, call->a)}});
    return call->status == OMSHM_OK;
}

/* The calls on one item that may have another status than OMSHM_OK. */
static bool replay_conditional(struct short_list *list, long at, const struct call *call,
                               unsigned caller)
{
    if (call->kind == RELEASE) {
        bool is_own = list->extras[at].claimant == caller + 1;
        list->extras[at].claimant *= !is_own;
        return call->status == (is_own ? OMSHM_OK : OMSHM_EINVAL);
    }
    uint64_t found = list->entries[at].value;
    set_value(list, at, found == call->b ? call->value : found);
    return call->result == found && call->status == (found == call->b ? OMSHM_OK : OMSHM_ECHANGED);
}

/* The calls that name no item. */
static bool replay_on_list(struct short_list *list, const struct call *call)
{
    long first = first_of(list, call->list);
    uint64_t length = (uint64_t)(first_of(list, call->list + 1) - first);
    for (list->is_destroyed |= call->kind == DESTROY; call->kind == DESTROY && length > 0; length--)
        take(list, first);
    return call->status == OMSHM_OK &&
           call->result == (call->kind == SEEK     ? item_at(list, SORTED, seek(list, call->value))
                            : call->kind != NTH    ? length
                            : call->value < length ? list->entries[first + (long)call->value].item
                                                   : 0);
}

static bool replay_order(const struct short_list *list, const struct call *call, long a, long b)
{
    if (call->b >= OMSHM_HEAD)
        return call->result == (uint64_t)(call->b == OMSHM_HEAD ? 1 : -1);
    return list->extras[a].list != list->extras[b].list ||
           call->result == (uint64_t)((a > b) - (a < b));
}

/* Applies the call to the list, and tells whether it would have answered as it did. */
static bool replay(struct short_list *list, const struct call *call, unsigned caller)
{
    if (call->list == PLAIN && list->is_destroyed)
        return call->status == OMSHM_ESTALE;
    if (call->kind == POP || call->kind == TAKE_BACK || call->kind == CLAIM ||
        call->kind == CLAIM_BACK)
        return replay_take(list, call, caller);
    if (call->kind == PUT || call->kind == PUT_OR_REPLACE || call->kind == LOOKUP)
        return replay_on_key(list, call);
    if (call->kind == LENGTH || call->kind == NTH || call->kind == SEEK || call->kind == DESTROY)
        return replay_on_list(list, call);
    bool has_two = call->kind == MOVE_AFTER || call->kind == MOVE_BEFORE || call->kind == ORDER;
    long a = rank_of(list, call, call->a);
    long b = has_two ? rank_of(list, call, call->b) : 0;
    if (a == NOWHERE || b == NOWHERE)
        return call->status == OMSHM_ESTALE ||
               (call->status == OMSHM_EINVAL && call->b == OMSHM_HEAD && call->list == SORTED);
    if (call->kind == RELEASE || call->kind == COMPARE_SET)
        return replay_conditional(list, a, call, caller);
    omshm_item anchor = has_two ? call->b : call->a;
    unsigned number = list_meant(list, call, anchor);
    if (call->kind <= MOVE_BEFORE ? call->kind != DELETE && is_refused(list, call, anchor)
                                  : call->kind == RANK && number != call->list)
        return call->status == OMSHM_EINVAL;
    if (call->status != OMSHM_OK)
        return false;
    switch (call->kind) {
    case INSERT_AFTER:
    case INSERT_BEFORE:
        put(list, a + (call->kind == INSERT_AFTER),
            (struct member){{call->result, call->value}, {.list = number}});
        return true;
    case DELETE:
        take(list, a);
        return true;
    case MOVE_AFTER:
    case MOVE_BEFORE:
        b += call->kind == MOVE_AFTER;
        list->extras[a].list = number;
        put(list, b - (a < b), take(list, a));
        return true;
    case SET:
        set_value(list, a, call->value);
        return true;
    case GET:
        return call->result == list->entries[a].value;
    case READ:
        return has_found(list, a, call);
    case EXTRACT: {
        bool is_right = has_found(list, a, call);
        take(list, a);
        return is_right;
    }
    case WRITE:
        list->extras[a].digest = call->digest;
        return true;
    case ORDER:
        return replay_order(list, call, a, b);
    case RANK:
        return call->result == (uint64_t)(a - first_of(list, number));
    case LIST_OF:
        return call->result == (uint64_t)list_names[number][0];
    default:
        return call->result == item_at(list, number, call->kind == NEXT ? a + 1 : a - 1);
    }
}

/* A call can be next only if no call that is still to come had ended before it began. */
static bool can_be_next(const struct history *history, const unsigned *done, unsigned caller)
{
    for (unsigned other = 0; other < CALLERS; other++)
        if (done[other] < CALLS_EACH &&
            history->calls[other][done[other]].ended < history->calls[caller][done[caller]].begun)
            return false;
    return true;
}

static bool ends_as(const struct short_list *list, struct short_list *after)
{
    bool agrees = list->count == after->count &&
                  memcmp(list->entries, after->entries, list->count * sizeof(omshm_entry)) == 0;
    for (size_t i = 0; agrees && i < list->count; i++)
        agrees = list->extras[i].digest == after->extras[i].digest &&
                 list->extras[i].list == after->extras[i].list;
    if (agrees)
        *after = *list;
    return agrees;
}

/* NOLINTNEXTLINE(misc-no-recursion): one level for each call */
static bool search(struct history *history, const struct short_list *list, unsigned *done)
{
    bool any_left = false;
    for (unsigned caller = 0; caller < CALLERS; caller++) {
        any_left |= done[caller] < CALLS_EACH;
        if (done[caller] == CALLS_EACH || !can_be_next(history, done, caller))
            continue;
        struct short_list next = *list;
        if (replay(&next, &history->calls[caller][done[caller]++], caller) &&
            search(history, &next, done))
            return true;
        done[caller]--;
    }
    return !any_left && ends_as(list, &history->after);
}

bool history_is_linearizable(struct history *history)
{
    unsigned done[CALLERS] = {0};
    return search(history, &history->before, done);
}

void history_print(const struct history *history)
{
    static const char *const names[CALL_KINDS] = {
        "insert_after", "insert_before", "delete",         "move_after", "move_before", "pop",
        "set",          "get",           "order",          "next",       "prev",        "take_back",
        "compare_set",  "length",        "rank",           "nth",        "seek",        "list_of",
        "destroy",      "put",           "put_or_replace", "lookup",     "read",        "write",
        "claim",        "claim_back",    "release",        "extract"};
    for (size_t i = 0; i < history->before.count; i++)
        fprintf(stderr, "%" PRIx64 " ", history->before.entries[i].item);
    for (unsigned i = 0; i < CALLERS * CALLS_EACH; i++) {
        const struct call *call = &history->calls[i / CALLS_EACH][i % CALLS_EACH];
        fprintf(stderr,
                "\n%u [%" PRIu64 ", %" PRIu64 "] %s(%" PRIx64 ", %" PRIx64 "): %d, %" PRIx64,
                i / CALLS_EACH, call->begun, call->ended, names[call->kind], call->a, call->b,
                call->status, call->result);
    }
    fputc('\n', stderr);
}
