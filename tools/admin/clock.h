/* Durations on the command line, and the times of records as text. All are in nanoseconds. */
#ifndef ADMIN_CLOCK_H
#define ADMIN_CLOCK_H

#include "cli.h"
#include "progress.h"

#include <omshm/records.h>

/* clang-format off */
#define TIMES_OPTIONS \
    {"delay", "TIME", "it is not taken before so long from now"}, \
    {"ttl", "TIME", "it expires so long from now"}
/* clang-format on */

#define DURATIONS "A TIME is in seconds, or ends in ms, s, m, h or d: 30, 1.5s, 250ms, 2h."

/* Wrong usage ends the program, here and in the next. */
uint64_t duration_from(const struct cli_args *args, const char *option, uint64_t otherwise);

/* `times`, with those that --delay and --ttl give. A delay of 0 and the ttl 'none' are no time. */
omshm_times times_from(const struct cli_args *args, omshm_times times);

struct time_text {
    char text[40];
};

/* As 2027-01-31T09:30:00.000000000Z, or empty for 0. */
struct time_text format_time(uint64_t time);

/* Reads that, or any other time of RFC 3339. Returns NULL, or what is wrong with it. */
const char *parse_time(const char *text, uint64_t *time);

#endif
