#include "segment/chunks.h"

uint64_t omi_find_chunk(const struct view *view, unsigned pool, uint64_t from, uint64_t end,
                        bool absent)
{
    if (!has_absent(view, pool) || view->regions[REGION_ABSENT + pool] == NULL)
        return absent ? end : min64(from, end);
    for (; from < end; from = round_up(from + 1, 64 * CHUNK)) {
        uint64_t word = LOAD(absent_word(view, pool, from));
        uint64_t found = (absent ? word : ~word) >> from / CHUNK % 64;
        if (found & 1)
            return from;
        if (found != 0)
            return min64((from / CHUNK + (uint64_t)__builtin_ctzll(found)) * CHUNK, end);
    }
    return end;
}

struct span omi_find_chunks(const struct view *view, unsigned pool, uint64_t from, bool absent)
{
    from = omi_find_chunk(view, pool, from, view->sizes[pool], absent);
    return (struct span){from, omi_find_chunk(view, pool, from, view->sizes[pool], !absent)};
}
