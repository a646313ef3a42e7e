/* Ways for one forked process to send 64-bit values to another, which sleeps while there is none.
 */
#ifndef BENCH_CHANNEL_H
#define BENCH_CHANNEL_H

#include <omshm.h>
#include <stdbool.h>

#define MOST_AT_ONCE 64U

struct channel {
    const char *name;
    bool (*open)(void); /* before the workers start; false if the system has no such thing */
    void (*send)(omshm *om, const uint64_t *values, size_t count);

    /* Returns how many. `max` is what the sender sends at once. */
    size_t (*receive)(omshm *om, uint64_t *values, size_t max);
};

#define CHANNELS 4U

extern const struct channel channels[CHANNELS];

#endif
