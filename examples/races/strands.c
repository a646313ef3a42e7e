#include "strands.h"

#include "say.h"

struct strand strand_first(omshm *om)
{
    struct strand first;
    for (int list = 0; list < LISTS; list++)
        must(omshm_insert_before(om, OMSHM_TAIL, 0, &first.items[list]));
    return first;
}

struct strand strand_join(omshm *om, struct strand strand)
{
    for (int list = 0; list < LISTS; list++)
        must(omshm_insert_after(om, strand.items[list], 0, &strand.items[list]));
    return strand;
}

struct strand strand_fork(omshm *om, struct strand *strand)
{
    struct strand one = strand_join(om, *strand);
    struct strand two = strand_join(om, one);
    *strand = (struct strand){{two.items[ENGLISH], one.items[HEBREW]}};
    return (struct strand){{one.items[ENGLISH], two.items[HEBREW]}};
}

static bool is_later_in(omshm *om, int list, struct access earlier, struct access access)
{
    int cmp = 0;
    if (earlier.line != 0)
        must(omshm_order(om, earlier.strand.items[list], access.strand.items[list], &cmp));
    return cmp <= 0;
}

void shadow_access(omshm *om, struct shadow *shadow, struct access access, bool writes)
{
    for (int list = 0; list < LISTS && shadow->race[0] == 0; list++) {
        bool follows_reader = is_later_in(om, list, shadow->readers[list], access);
        if (!is_later_in(om, list, shadow->writer, access))
            shadow->race[0] = shadow->writer.line;
        else if (writes && !follows_reader)
            shadow->race[0] = shadow->readers[list].line;
        else if (!writes && follows_reader)
            shadow->readers[list] = access;
        shadow->race[1] = access.line;
    }
    if (writes)
        shadow->writer = access;
}
