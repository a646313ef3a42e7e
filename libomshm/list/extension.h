/*
 * What a structure that extends the list may use, beside its hooks (hooks.h): finding and locking
 * the place of an item, inserting and removing one with a journal of its own, and taking from an
 * end.
 */
#ifndef OMSHM_LIST_EXTENSION_H
#define OMSHM_LIST_EXTENSION_H

#include "list/delete.h"
#include "list/insert.h"
#include "list/list.h"
#include "list/order.h"
#include "list/pop.h"
#include "list/rank/search.h"
#include "list/reclaim/capacity.h"
#include "list/reclaim/ghosts.h"
#include "list/value.h"
#include "list/walk.h"

#endif
