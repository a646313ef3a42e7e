#include "list/quick/quick.h"

#include "list/quick/delete.h"
#include "list/quick/insert.h"
#include "list/quick/move.h"
#include "list/quick/order.h"
#include "list/quick/pop.h"

#ifndef QUICK_CALLS
#define QUICK_CALLS omi_quick_portable
#define QUICK_NAME "portable"
#endif

const struct quick_calls QUICK_CALLS = {
    .name = QUICK_NAME,
    .insert_after = insert_after,
    .insert_before = insert_before,
    .remove = delete_alone,
    .move_after = move_after,
    .move_before = move_before,
    .touch = touch,
    .pop_front = pop_front,
    .insert_many = insert_many,
    .delete_many = delete_many,
    .move_many = move_many,
    .pop_many = pop_many,
    .order_many = order_many,
};
