#include "bank.h"

#include "engine/audit.h"
#include "engine/journal.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "engine/turn.h"
#include "memory/pool.h"
#include "memory/resize.h"
#include "snapshot/snapshot.h"

#include <inttypes.h>

/* The pool has the number that the queues would use. */
enum { POOL_ACCOUNTS = 4, REGION_ACCOUNTS = REGION_ABSENT - 1 };
enum { HOLD_PAYER = HOLD_POOL - 2, HOLD_PAYEE };

#define INTENT_CREDIT 100U /* its subject is an account, whose balance is the counter to raise */

struct account {
    word32 lock;
    word64 balance;
};

static struct account *accounts_of(const struct view *view)
{
    return view->regions[REGION_ACCOUNTS];
}

static uint64_t account_count(const struct view *view)
{
    return view->sizes[POOL_ACCOUNTS];
}

static omi_status plan(const omshm *om, uint64_t sizes[POOL_LIMIT])
{
    (void)om;
    sizes[POOL_ACCOUNTS] = round_up(max64(sizes[POOL_ACCOUNTS], 1), 64);
    return OMSHM_OK;
}

static void create(const struct view *view, const omshm_options *options)
{
    (void)options;
    STORE(&accounts_of(view)[0].balance, (uint64_t)-BANK_ENDOWMENT);
    STORE(&accounts_of(view)[1].balance, BANK_ENDOWMENT);
    STORE(&view->om->header->pools[POOL_ACCOUNTS].fresh, account_count(view));
}

/* ---- Paying: the debit is journaled, and the credit is left to an intent ---- */

static enum outcome lock_account(struct writer *writer, unsigned role, uint32_t number)
{
    return lock_take_noted(writer, role, number, &accounts_of(writer->view)[number].lock,
                           "an account");
}

static void credit(struct writer *writer, uint64_t intent)
{
    word64 *balance = &accounts_of(writer->view)[pair_low(intent)].balance;
    if (intent_uncounted(intent, LOAD(balance)))
        RAISE(balance, 1);
    STORE(&writer->slot->intent, 0);
}

static enum outcome try_pay(struct writer *writer, void *argument)
{
    const uint32_t *numbers = argument;
    if (max64(numbers[0], numbers[1]) >= account_count(writer->view))
        return view_is_stale(writer->view, writer->header)
                   ? STALE_VIEW
                   : as_outcome(FAIL(OMSHM_EINVAL, segment_of(writer), "no such account"));
    enum outcome outcome = lock_account(writer, HOLD_PAYER, numbers[0]);
    if (outcome == DONE)
        outcome = lock_account(writer, HOLD_PAYEE, numbers[1]);
    if (outcome != DONE)
        return outcome;
    struct account *accounts = accounts_of(writer->view);
    word64 *payer = &accounts[numbers[0]].balance;
    uint64_t intent = intent_make(INTENT_CREDIT, LOAD(&accounts[numbers[1]].balance), numbers[1]);
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add_in(&journal, REGION_ACCOUNTS, payer, LOAD(payer) - 1);
    journal_add(&journal, &writer->slot->intent, intent);
    omi_journal_commit(&journal);
    credit(writer, intent);
    return DONE;
}

int bank_pay(omshm *om, uint32_t from, uint32_t to)
{
    return update(om, try_pay, (uint32_t[]){from, to});
}

int bank_grow(omshm *om, uint32_t accounts)
{
    static const struct pool_plan pool = {POOL_ACCOUNTS, "accounts", .largest_size = UINT32_MAX};
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (status == OMSHM_OK)
        status =
            writer_leave(writer, as_status(pool_grow(writer, &pool, accounts, UINT32_MAX, true)));
    STORE(&om->header->pools[POOL_ACCOUNTS].fresh, pool_size(om, POOL_ACCOUNTS));
    return status;
}

int64_t bank_balance(omshm *om, uint32_t account)
{
    omi_view_refresh(om);
    uint64_t balance = LOAD(&accounts_of(view_enter(om))[account].balance);
    view_leave();
    return (int64_t)balance;
}

void bank_forge(omshm *om, uint32_t account)
{
    word64 *balance = &accounts_of(view_enter(om))[account].balance;
    RAISE(balance, 1);
    view_leave();
}

static omi_status repair(struct writer *heir)
{

    uint64_t intent = LOAD(&heir->slot->intent);
    if (intent_kind(intent) != INTENT_CREDIT)
        return OMSHM_OK;
    if (pair_low(intent) >= account_count(heir->view))
        return omi_fail_repair(heir);
    credit(heir, intent);
    return OMSHM_OK;
}

static omi_status check(const struct view *view, struct tally used[POOL_LIMIT])
{
    (void)used;
    uint64_t sum = 0;
    for (uint64_t i = 0; i < account_count(view); i++)
        sum += LOAD(&accounts_of(view)[i].balance);
    return sum == 0 ? OMSHM_OK : FAULT(view->om, "bank", "the balances add up to %" PRIu64, sum);
}

/* ---- Its part of a snapshot: a record of (number, balance) for each account ---- */

static omi_status save(const struct copy *copy, struct snapshot_writer *writer)
{
    omi_part_begin(writer, 0, account_count(&copy->view));
    for (uint64_t i = 0; i < account_count(&copy->view); i++)
        omi_write_unit(writer, i, LOAD(&accounts_of(&copy->view)[i].balance));
    omi_part_end(writer);
    return OMSHM_OK;
}

/* With a view, it also stores the balances. */
static omi_status read_accounts(struct snapshot_reader *reader, const struct view *view)
{
    omi_status status = OMSHM_OK;
    for (omshm_entry unit;
         !is_at_its_end(reader) && (status = omi_read_unit(reader, &unit)) == OMSHM_OK;) {
        if (unit.item >= reader->header.records)
            return REFUSE(reader, "has an impossible account");
        if (view != NULL)
            STORE(&accounts_of(view)[unit.item].balance, unit.value);
    }
    return status;
}

static omi_status verify(struct snapshot_reader *reader, struct restore_plan *plan)
{
    plan->elements[POOL_ACCOUNTS] = reader->header.records;
    return read_accounts(reader, NULL);
}

#define ACCOUNT_LOCKS                                                           \
    {                                                                           \
        REGION_ACCOUNTS, 0, sizeof(struct account), OMSHM_LOCK_GROUP, "account" \
    }

const struct structure bank = {
    .feature = BANK_FEATURE,
    .regions = {[REGION_ACCOUNTS] = {sizeof(struct account), .scale = POOL_ACCOUNTS,
                                     .is_saved = true}},
    .locks = {[HOLD_PAYER] = ACCOUNT_LOCKS, [HOLD_PAYEE] = ACCOUNT_LOCKS},
    .plan = plan,
    .create = create,
    .repair = repair,
    .check = check,
    .snapshot =
        &(const struct snapshot_part){.save = save, .verify = verify, .restore = read_accounts},
};
