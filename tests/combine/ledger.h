/* A structure for the combiner's tests, which notices what must not happen to it. */
#ifndef TESTS_LEDGER_H
#define TESTS_LEDGER_H

#include "harness.h"

#include <omshm/combine.h>

#define LEDGER_ACCOUNTS 256U

struct ledger {
    _Atomic uint64_t updating; /* the account of the update under way, plus 1 */
    _Atomic uint64_t total;    /* of all updates, and so their clock */
    _Atomic uint64_t counts[LEDGER_ACCOUNTS];
    _Atomic uint64_t repairs;
    void (*meanwhile)(void); /* is called in the middle of each request, unless it is NULL */
};

/* As large as a request can be. */
struct posting {
    uint64_t account;
    bool is_read;
    uint64_t process; /* in which it has run */
    uint64_t total, count;
    uint64_t echo[3]; /* comes back inverted */
};

omshm *create_combiner(const char *name);

/* The context is a ledger, and the request a posting. */
void ledger_apply(void *context, void *request);

/* Sets the total from the counts. */
void ledger_repair(void *context, void *nothing);

/* Makes the call, and requires of a success that it has seen an instant within the call. */
int post(omshm *om, struct ledger *ledger, unsigned account, bool is_read, struct posting *posting);

#endif
