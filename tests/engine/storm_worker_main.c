/*
 * A worker of the storm as a program of its own, so that it can be linked with another library.
 *
 *   storm_worker SEGMENT                      creates the segment
 *   storm_worker SEGMENT WORKER BOOK STREAM   works; BOOK is a descriptor
 */
#include "storm_worker.h"

#include <stdlib.h>

int main(int argc, char **argv)
{
    if (argc == 2) {
        omshm_close(create_storm_segment(argv[1]));
        return EXIT_SUCCESS;
    }
    if (argc != 5)
        return EXIT_FAILURE;
    open_book((int)strtol(argv[3], NULL, 10));
    reseed(strtoull(argv[4], NULL, 10));
    work_until_killed(argv[1], (unsigned)strtoul(argv[2], NULL, 10));
}
