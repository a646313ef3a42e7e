/*
 * The smallest structure with locks, a repair and a snapshot: accounts whose balances add up to 0.
 */
#ifndef TESTS_BANK_H
#define TESTS_BANK_H

#include "engine/structure.h"

#define BANK_FEATURE (UINT64_C(1) << 62)

#define BANK_ENDOWMENT 1000 /* with which account 1 starts, at the cost of account 0 */

extern const struct structure bank;

/* Moves 1 between two accounts that differ. OMSHM_EINVAL if the bank has no such account. */
int bank_pay(omshm *om, uint32_t from, uint32_t to);

/* Adds at least so many accounts, while no one else does. */
int bank_grow(omshm *om, uint32_t accounts);

int64_t bank_balance(omshm *om, uint32_t account);

/* Damages the bank. */
void bank_forge(omshm *om, uint32_t account);

#endif
