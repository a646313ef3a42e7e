/* Recorded concurrent calls, and the search for an order of them that a plain list explains. */
#ifndef TESTS_HISTORY_H
#define TESTS_HISTORY_H

#include "samples.h"

#define CALLERS 3U
#define CALLS_EACH 6U
#define SHORT_LIST 160U

enum call_kind {
    INSERT_AFTER,
    INSERT_BEFORE,
    DELETE,
    MOVE_AFTER,
    MOVE_BEFORE,
    POP,
    SET,
    GET,
    ORDER,
    NEXT,
    PREV,
    TAKE_BACK,
    COMPARE_SET,
    LENGTH,
    RANK, /* these need named lists */
    NTH,
    SEEK,
    LIST_OF,
    DESTROY,
    PUT, /* this and the rest need records */
    PUT_OR_REPLACE,
    LOOKUP,
    READ,
    WRITE,
    CLAIM,
    CLAIM_BACK,
    RELEASE,
    EXTRACT,
    CALL_KINDS
};

struct call {
    enum call_kind kind;
    omshm_item a, b; /* the item or anchor, and the anchor of a move or Order's other item */
    uint64_t value;
    int status;
    uint64_t result;       /* a handle, a value, or Order's answer */
    uint64_t begun, ended; /* on a clock that all callers share */
    uint32_t key;          /* a number for sample_key() */
    uint64_t digest;       /* of the data, as put or as found */
    uint32_t claims;       /* as found */
    unsigned list;         /* that it goes through, as board.h numbers them */
};

/* What a record adds to its item. */
struct extra {
    uint64_t digest;
    uint32_t key, claims;
    uint32_t claimant; /* a caller plus 1, or 0 */
    uint32_t list;
};

/* The items of all lists, one list after the other. */
struct short_list {
    bool is_destroyed; /* the PLAIN list */
    size_t count;
    omshm_entry entries[SHORT_LIST];
    struct extra extras[SHORT_LIST];
};

struct history {
    struct short_list before, after;
    struct call calls[CALLERS][CALLS_EACH];
};

/* Makes the call, and fills in its status and result. */
void call_make(omshm *om, struct call *call);

/* If so, it fills in the keys and claims of `after`, which has only entries, lists and digests. */
bool history_is_linearizable(struct history *history);
void history_print(const struct history *history);

#endif
