/*
 * The smallest structure that needs all of struct structure: accounts whose balances add up to 0.
 * There is one for every BANK_INDICES_EACH indices of room, so the bank grows with the segment.
 */
#ifndef TESTS_BANK_H
#define TESTS_BANK_H

#include "engine/structure.h"

#define BANK_FEATURE (UINT64_C(1) << 62)
#define BANK_INDICES_EACH 16U
#define BANK_ENDOWMENT 1000 /* with which account 1 starts, at the cost of account 0 */

extern const struct structure bank;

/* Moves 1 between two accounts that differ. OMSHM_EINVAL if the bank has no such account. */
int bank_pay(omshm *om, uint32_t from, uint32_t to);

int64_t bank_balance(omshm *om, uint32_t account);

/* Damages the bank. */
void bank_forge(omshm *om, uint32_t account);

#endif
