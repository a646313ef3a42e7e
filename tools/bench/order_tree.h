/* libstdc++'s order-statistics tree of numbers, in this process and with no lock of its own. */
#ifndef BENCH_ORDER_TREE_H
#define BENCH_ORDER_TREE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

void order_tree_insert(uint64_t value);
uint64_t order_tree_rank(uint64_t value);
uint64_t order_tree_nth(uint64_t position);
void order_tree_clear(void);

#ifdef __cplusplus
}
#endif

#endif
