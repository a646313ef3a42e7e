#include "ghosts.h"

#include "crash_points.h"

#include <unistd.h>

const char *name;
omshm *om;
omshm_item *items;

void set_up(size_t count, uint64_t max_capacity)
{
    name = fresh_name();
    om = create_segment(name, max_capacity, max_capacity);
    items = fill(om, count);
}

omshm_item neighbour(omshm_item item, bool forward)
{
    omshm_item found;
    REQUIRE_OK(forward ? omshm_next(om, item, &found) : omshm_prev(om, item, &found));
    return found;
}

pid_t start_reader(void)
{
    pid_t reader = start_child();
    if (reader == 0) {
        REQUIRE_OK(omshm_read_lock(om));
        stop_self();
        omshm_close(om);
        _exit(0);
    }
    REQUIRE(has_stopped(reader));
    return reader;
}

pid_t start_run(omshm_item anchor)
{
    static const uint64_t values[200];
    pid_t producer = start_child();
    if (producer == 0) {
        REQUIRE_OK(omshm_delete(om, append(om, 0)));
        crash_arm(5, "turn.c", stop_self);
        REQUIRE_OK(omshm_insert_run(om, anchor, values, COUNT_OF(values), NULL, NULL));
        _exit(0);
    }
    REQUIRE(has_stopped(producer));
    return producer;
}
