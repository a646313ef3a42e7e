#include "bank.h"

#include "engine/audit.h"
#include "engine/journal.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "engine/turn.h"
#include "snapshot/part.h"

#include <inttypes.h>

#define REGION_ACCOUNTS 15U
#define INTENT_CREDIT 100U /* its subject is an account, whose balance is the counter to raise */

struct account {
    word32 lock;
    word64 balance;
};

static struct account *accounts_of(const struct view *view)
{
    return view->arrays[REGION_ACCOUNTS].start;
}

static uint64_t account_count(const struct view *view)
{
    return view->arrays[REGION_ACCOUNTS].last + 1;
}

static void create(const struct view *view, const omshm_options *options)
{
    (void)options;
    STORE(&accounts_of(view)[0].balance, (uint64_t)-BANK_ENDOWMENT);
    STORE(&accounts_of(view)[1].balance, BANK_ENDOWMENT);
}

/* ---- Paying: the debit is journaled, and the credit is left to an intent ---- */

static enum outcome lock_account(struct writer *writer, enum lock_role role, uint32_t number)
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
    enum outcome outcome = lock_account(writer, HOLD_FIRST, numbers[0]);
    if (outcome == DONE)
        outcome = lock_account(writer, HOLD_SECOND, numbers[1]);
    if (outcome != DONE)
        return outcome;
    struct account *accounts = accounts_of(writer->view);
    word64 *payer = &accounts[numbers[0]].balance;
    uint64_t intent = intent_make(INTENT_CREDIT, LOAD(&accounts[numbers[1]].balance), numbers[1]);
    struct journal journal = {0};
    journal_add_in(&journal, REGION_ACCOUNTS, payer, LOAD(payer) - 1);
    journal_add(&journal, &writer->slot->intent, intent);
    omi_journal_commit(writer, &journal);
    credit(writer, intent);
    return DONE;
}

int bank_pay(omshm *om, uint32_t from, uint32_t to)
{
    struct writer *writer = NULL;
    omi_status status = register_writer(om, &writer);
    return status == OMSHM_OK
               ? as_status(attempt_until_done(writer, try_pay, (uint32_t[]){from, to}))
               : status;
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
    for (enum lock_role role = HOLD_FIRST; role <= HOLD_SECOND; role++) {
        uint32_t number = LOAD(&heir->slot->held[role]);
        if (number < account_count(heir->view))
            omi_lock_inherit(heir, role, &accounts_of(heir->view)[number].lock);
    }
    uint64_t intent = LOAD(&heir->slot->intent);
    if (intent_kind(intent) != INTENT_CREDIT)
        return OMSHM_OK;
    if (pair_low(intent) >= account_count(heir->view))
        return omi_fail_repair(heir);
    credit(heir, intent);
    return OMSHM_OK;
}

static omi_status check(const struct view *view, struct tally *cells)
{
    (void)cells;
    uint64_t sum = 0;
    for (uint64_t i = 0; i < account_count(view); i++) {
        if (!lock_is_sound(view->om, &accounts_of(view)[i].lock))
            return FAULT(view->om, "I10", "account %" PRIu64 " is held by no one", i);
        sum += LOAD(&accounts_of(view)[i].balance);
    }
    return sum == 0 ? OMSHM_OK : FAULT(view->om, "bank", "the balances add up to %" PRIu64, sum);
}

/* ---- Its part of a snapshot: a record of (number, balance) for each account ---- */

static bool measure(const struct view *view, struct copy *copy)
{
    copy->arrays[REGION_ACCOUNTS].count = account_count(view);
    return true;
}

static omi_status save(const struct copy *copy, struct snapshot_writer *writer)
{
    const struct copied_array *array = &copy->arrays[REGION_ACCOUNTS];
    omi_status status = omi_snapshot_write_header(writer, 0, array->count);
    for (uint64_t first = 0; first < array->count && status == OMSHM_OK; first += BLOCK_RECORDS) {
        size_t count = min64(array->count - first, BLOCK_RECORDS);
        for (size_t i = 0; i < count; i++) /* the balance is the second of an account's two words */
            writer->block->records[i] = (omshm_entry){first + i, array->words[2 * (first + i) + 1]};
        status = omi_snapshot_write_block(writer, count);
    }
    return status;
}

/* With a view, it also stores the balances. */
static omi_status read_accounts(struct snapshot_reader *reader, const struct view *view)
{
    for (size_t count = 1; count != 0;) {
        const omshm_entry *records = NULL;
        omi_status status = omi_snapshot_reader_next(reader, &records, &count);
        if (status != OMSHM_OK)
            return status;
        for (size_t i = 0; i < count && view != NULL; i++) {
            if (records[i].item >= account_count(view))
                return REFUSE(reader, "has an impossible account");
            STORE(&accounts_of(view)[records[i].item].balance, records[i].value);
        }
    }
    return OMSHM_OK;
}

static omi_status verify(struct snapshot_reader *reader, struct restore_plan *plan)
{
    plan->chosen.capacity = max64(plan->chosen.capacity, reader->header.capacity);
    return read_accounts(reader, NULL);
}

const struct structure bank = {
    .feature = BANK_FEATURE,
    .regions = {[REGION_ACCOUNTS] = {.shape = {sizeof(struct account), BANK_INDICES_EACH, 0, 0},
                                     .journaled = true}},
    .create = create,
    .repair = repair,
    .check = check,
    .snapshot = &(const struct snapshot_part){measure, save, verify, read_accounts, NULL},
};
