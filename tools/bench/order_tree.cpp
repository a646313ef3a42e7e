#include "order_tree.h"

#include <ext/pb_ds/assoc_container.hpp>
#include <ext/pb_ds/tree_policy.hpp>

namespace
{
using namespace __gnu_pbds;

/* NOLINTNEXTLINE(cert-err58-cpp): a benchmark may end if it has no memory at its start */
tree<uint64_t, null_type, std::less<>, rb_tree_tag, tree_order_statistics_node_update> numbers;
} /* namespace */

void order_tree_insert(uint64_t value)
{
    numbers.insert(value);
}

uint64_t order_tree_rank(uint64_t value)
{
    return numbers.order_of_key(value);
}

uint64_t order_tree_nth(uint64_t position)
{
    return *numbers.find_by_order(position);
}

void order_tree_clear(void)
{
    numbers.clear();
}
