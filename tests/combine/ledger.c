#include "ledger.h"

#include <unistd.h>

omshm *create_combiner(const char *name)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 16;
    omshm *om;
    REQUIRE_OK(omshm_open(name, OMSHM_CREATE | OMSHM_EXCL | OMSHM_COMBINER, &options, &om));
    return om;
}

void ledger_apply(void *context, void *request)
{
    struct ledger *ledger = context;
    struct posting *posting = request;
    uint64_t total = ledger->total;
    uint64_t other = posting->is_read ? ledger->updating
                                      : atomic_exchange(&ledger->updating, posting->account + 1);
    REQUIRE_THAT(other == 0, "a request has overlapped an update");
    if (!posting->is_read)
        ledger->counts[posting->account]++;
    if (ledger->meanwhile != NULL)
        ledger->meanwhile();
    REQUIRE_THAT(ledger->total == total && (!posting->is_read || ledger->updating == 0),
                 "a request has overlapped an update");
    *posting = (struct posting){posting->account,
                                posting->is_read,
                                (uint64_t)getpid(),
                                total + !posting->is_read,
                                ledger->counts[posting->account],
                                {~posting->echo[0], ~posting->echo[1], ~posting->echo[2]}};
    if (!posting->is_read) {
        ledger->total = total + 1;
        ledger->updating = 0;
    }
}

void ledger_repair(void *context, void *nothing)
{
    struct ledger *ledger = context;
    uint64_t total = 0;
    REQUIRE(nothing == NULL);
    if (ledger->meanwhile != NULL)
        ledger->meanwhile();
    for (unsigned account = 0; account < LEDGER_ACCOUNTS; account++)
        total += ledger->counts[account];
    ledger->total = total;
    ledger->updating = 0;
    ledger->repairs++;
}

int post(omshm *om, struct ledger *ledger, unsigned account, bool is_read, struct posting *posting)
{
    uint64_t mark = random_bits();
    uint64_t total = ledger->total;
    *posting = (struct posting){account, is_read, .echo = {mark, mark, mark}};
    int status = omshm_combine(om, ledger_apply, ledger, posting, sizeof *posting,
                               is_read ? OMSHM_COMBINE_READ : 0);
    if (status != OMSHM_OK) {
        REQUIRE(posting->process == 0 && posting->echo[2] == mark);
        return status;
    }
    REQUIRE_THAT(posting->echo[0] == ~mark && posting->echo[2] == ~mark,
                 "a request has run twice, or not at all");
    REQUIRE_THAT(posting->total >= total + !is_read && posting->total <= ledger->total,
                 "that call is not linearizable");
    REQUIRE(!is_read || posting->process == (uint64_t)getpid());
    return status;
}
