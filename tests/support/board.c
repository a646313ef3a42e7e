#include "board.h"

#include <string.h>

const char *const list_names[KINDS] = {"", "plain", "ranked", "sorted"};

omshm *open_list(omshm *om, const char *name, unsigned flags)
{
    omshm *list;
    REQUIRE_OK(omshm_list_open(om, name, flags, &list));
    return list;
}

omshm *open_kind(omshm *om, unsigned kind)
{
    static const unsigned flags[KINDS] = {0, 0, OMSHM_RANKED, OMSHM_SORTED};
    return kind == OWN ? om : open_list(om, list_names[kind], OMSHM_CREATE | flags[kind]);
}

void open_board(omshm *om, omshm *lists[KINDS])
{
    for (unsigned kind = 0; kind < KINDS; kind++)
        lists[kind] = open_kind(om, kind);
}

void close_board(omshm *lists[KINDS])
{
    for (unsigned kind = KINDS; kind-- > 0;)
        omshm_close(lists[kind]);
}

uint64_t length_in(omshm *list)
{
    uint64_t length;
    REQUIRE_OK(omshm_length(list, &length));
    return length;
}

uint64_t rank_in(omshm *list, omshm_item item)
{
    uint64_t position;
    REQUIRE_OK(omshm_rank(list, item, &position));
    return position;
}

omshm_entry entry_at(omshm *list, uint64_t position)
{
    omshm_entry entry;
    size_t count;
    REQUIRE_OK(omshm_range(list, position, &entry, 1, &count));
    REQUIRE_EQUAL(count, 1);
    return entry;
}

unsigned kind_of(omshm *om, omshm_item item)
{
    char name[16];
    REQUIRE_OK(omshm_list_of(om, item, name, sizeof name));
    unsigned kind = 0;
    while (kind < KINDS && strcmp(name, list_names[kind]) != 0)
        kind++;
    return kind;
}
