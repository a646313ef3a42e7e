#include "clock.h"

#include "harness.h"

#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static struct {
    _Atomic uint64_t offset;
    atomic_bool has_stopped;
} * setting_of_clock;

static void share_the_clock(void)
{
    if (setting_of_clock == NULL)
        setting_of_clock = shared_memory(sizeof *setting_of_clock);
}

void clock_stop_at(uint64_t time)
{
    share_the_clock();
    setting_of_clock->offset = time;
    setting_of_clock->has_stopped = true;
}

void clock_step(int64_t change)
{
    share_the_clock();
    setting_of_clock->offset += (uint64_t)change;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): those are reserved */
int clock_gettime(clockid_t clock, struct timespec *time)
{
    bool is_set =
        setting_of_clock != NULL && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE);
    *time = (struct timespec){0, 0};
    if (!(is_set && setting_of_clock->has_stopped) && syscall(SYS_clock_gettime, clock, time) != 0)
        return -1;
    if (is_set) {
        uint64_t ns =
            (uint64_t)time->tv_sec * SECOND + (uint64_t)time->tv_nsec + setting_of_clock->offset;
        *time = (struct timespec){(time_t)(ns / SECOND), (long)(ns % SECOND)};
    }
    return 0;
}

uint64_t wall_time(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}
