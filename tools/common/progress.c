#include "progress.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define FIRST_DELAY_NS 500000000U
#define TICK_US 10000U
#define PERIOD_NS 100000000U

static uint64_t due;
static atomic_bool showing;
static atomic_bool ticking;
static pthread_t ticker;
static const char *ticker_words;

static uint64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

uint64_t clock_ns(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

uint64_t wall_ns(void)
{
    return read_clock(CLOCK_REALTIME);
}

void progress(const char *format, ...)
{
    uint64_t now = clock_ns();
    if (due == 0)
        due = isatty(STDERR_FILENO) ? now + FIRST_DELAY_NS : UINT64_MAX;
    if (now < due)
        return;
    due = now + PERIOD_NS;
    char line[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    struct winsize window = {0}; /* a line that wraps could not be overwritten */
    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    fprintf(stderr, "\r%.*s\033[K", window.ws_col > 1 ? window.ws_col - 1 : 79, line);
    showing = true;
}

static void *tick(void *unused)
{
    for (uint64_t start = clock_ns(); ticking; usleep(TICK_US))
        progress("%s: %.1f s", ticker_words, (double)(clock_ns() - start) / 1e9);
    return unused;
}

void progress_during(const char *words)
{
    progress_clear();
    ticker_words = words;
    ticking = isatty(STDERR_FILENO);
    if (ticking && pthread_create(&ticker, NULL, tick, NULL) != 0)
        ticking = false;
}

void progress_clear(void)
{
    if (atomic_exchange(&ticking, false))
        pthread_join(ticker, NULL);
    if (showing)
        fputs("\r\033[K", stderr);
    showing = false;
}
