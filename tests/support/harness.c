#include "harness.h"

#include <errno.h>
#include <glob.h>
#include <inttypes.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define SKIPPED 77
#define NAME_BYTES 96

static uint64_t seed;
static char name_prefix[48];
static _Thread_local uint64_t random_state;

void harness_setup(void)
{
    seed = setting("OMSHM_SEED", now_ms() ^ (uint64_t)getpid() << 32);
    printf("OMSHM_SEED=%" PRIu64 "\n", seed);
    fflush(stdout);
    reseed(0);
    snprintf(name_prefix, sizeof name_prefix, "test.%d.%" PRIx64 ".", (int)getpid(), now_ms());
}

void skip_all(const char *reason)
{
    printf("SKIPPED: %s\n", reason);
    exit(SKIPPED);
}

void fail_at(const char *file, int line, const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    /* Check keeps only the last failure, which is the parent's if a child failed first. */
    fprintf(stderr, "%s:%d: process %d: %s\n", file, line, (int)getpid(), text);
    ck_abort_msg("%s:%d: %s", file, line, text);
    abort();
}

void require_status(const char *file, int line, const char *call, int got, int expected)
{
    if (got != expected)
        fail_at(file, line, "%s gave '%s', not '%s'; the last message is: %s", call,
                omshm_strerror(got), omshm_strerror(expected), omshm_errmsg());
}

void require_equal(const char *file, int line, const char *what, uint64_t got, uint64_t expected)
{
    if (got != expected)
        fail_at(file, line, "%s is %" PRId64 ", not %" PRId64, what, (int64_t)got,
                (int64_t)expected);
}

void require_message(const char *file, int line, const char *part)
{
    if (strstr(omshm_errmsg(), part) == NULL)
        fail_at(file, line, "'%s' is not in the message: %s", part, omshm_errmsg());
}

uint64_t setting(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name);
    return text != NULL && *text != '\0' ? strtoull(text, NULL, 10) : otherwise;
}

void reseed(uint64_t stream)
{
    random_state = seed + stream * UINT64_C(0xd1342543de82ef95);
}

uint64_t random_bits(void)
{
    random_state += UINT64_C(0x9e3779b97f4a7c15);
    uint64_t bits = (random_state ^ random_state >> 32) * UINT64_C(0xd6e8feb86659fd93);
    bits = (bits ^ bits >> 32) * UINT64_C(0xd6e8feb86659fd93);
    return bits ^ bits >> 32;
}

uint64_t random_below(uint64_t bound)
{
    return bound != 0 ? random_bits() % bound : 0;
}

uint64_t now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

void sleep_ms(unsigned ms)
{
    struct timespec left = {ms / 1000, ms % 1000 * 1000000L};
    while (nanosleep(&left, &left) != 0)
        continue;
}

const char *fresh_name(void)
{
    static struct name {
        struct name *earlier; /* so that none counts as leaked */
        char text[NAME_BYTES];
    } * latest;
    static unsigned made;
    struct name *name = zeroed(1, sizeof *name);
    name->earlier = latest;
    latest = name;
    snprintf(name->text, NAME_BYTES, "%s%d.%u", name_prefix, (int)getpid(), made++);
    return name->text;
}

const char *test_tree;

omshm_options test_options(uint64_t capacity, uint64_t max_capacity)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = capacity;
    options.max_capacity = max_capacity;
    const char *tree = test_tree != NULL ? test_tree : getenv("OMSHM_TEST_TREE");
    uint64_t numbers[3] = {0};
    for (size_t i = 0; i < COUNT_OF(numbers) && tree != NULL && *tree != '\0'; i++) {
        char *end;
        numbers[i] = strtoull(tree + (i > 0), &end, 10);
        tree = end;
    }
    options.tree_shape = (uint32_t)numbers[0];
    options.tree_subtree = numbers[1];
    options.tree_depth = (uint32_t)numbers[2];
    return options;
}

omshm *create_segment(const char *name, uint64_t capacity, uint64_t max_capacity)
{
    omshm_options options = test_options(capacity, max_capacity);
    omshm *om;
    REQUIRE_OK(omshm_open(name,
                          OMSHM_CREATE | OMSHM_EXCL | (unsigned)setting("OMSHM_TEST_FEATURES", 0),
                          &options, &om));
    return om;
}

omshm *attach(const char *name, unsigned flags)
{
    omshm *om;
    REQUIRE_OK(omshm_open(name, flags, NULL, &om));
    return om;
}

omshm *attach_with_timeout(const char *name, uint32_t lock_timeout_ms)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.lock_timeout_ms = lock_timeout_ms;
    omshm *om;
    REQUIRE_OK(omshm_open(name, 0, &options, &om));
    return om;
}

omshm_stats stats_of(omshm *om)
{
    omshm_stats stats = OMSHM_STATS_INIT;
    REQUIRE_OK(omshm_stat(om, &stats));
    return stats;
}

int saved(omshm *om)
{
    int snapshot = memfd_create("snapshot", MFD_CLOEXEC);
    REQUIRE_OK(omshm_save(om, snapshot));
    REQUIRE(lseek(snapshot, 0, SEEK_SET) == 0);
    return snapshot;
}

omshm *restored(int snapshot, const omshm_options *options)
{
    const char *name = fresh_name();
    REQUIRE(lseek(snapshot, 0, SEEK_SET) == 0);
    REQUIRE_OK(omshm_restore(name, snapshot, options));
    omshm *om = attach(name, 0);
    REQUIRE_OK(omshm_unlink(name));
    return om;
}

omshm *restored_soundly(int snapshot)
{
    omshm *om = restored(snapshot, NULL);
    REQUIRE_OK(omshm_check(om));
    close(snapshot);
    return om;
}

uint32_t locks_held(omshm *om)
{
    omshm_client clients[16];
    size_t count;
    uint32_t locks = 0;
    REQUIRE_OK(omshm_clients(om, clients, COUNT_OF(clients), &count));
    for (size_t i = 0; i < count && i < COUNT_OF(clients); i++)
        locks |= clients[i].locks;
    return locks;
}

omshm_item append(omshm *om, uint64_t value)
{
    omshm_item item;
    REQUIRE_OK(omshm_insert_before(om, OMSHM_TAIL, value, &item));
    return item;
}

int order_of(omshm *om, omshm_item a, omshm_item b)
{
    int cmp;
    REQUIRE_OK(omshm_order(om, a, b, &cmp));
    return cmp;
}

omshm_item *fill(omshm *om, size_t count)
{
    omshm_item *items = zeroed(count, sizeof *items);
    for (size_t i = 0; i < count; i++)
        items[i] = append(om, i);
    return items;
}

size_t read_list(omshm *om, omshm_entry *entries, size_t max)
{
    for (size_t total = 0;;) {
        omshm_entry extra;
        size_t count;
        omshm_item after = total != 0 ? entries[total - 1].item : OMSHM_HEAD;
        REQUIRE_OK(total < max ? omshm_scan(om, after, entries + total, max - total, &count)
                               : omshm_scan(om, after, &extra, 1, &count));
        if (count == 0)
            return total;
        total += count;
        REQUIRE_THAT(total <= max, "the list has more than %zu items", max);
    }
}

void *zeroed(size_t count, size_t size)
{
    void *memory = calloc(count + 1, size);
    REQUIRE(memory != NULL);
    return memory;
}

void shift(void *to, const void *from, size_t bytes)
{
    char block[4096];
    for (size_t done = 0, part; done < bytes; done += part) {
        part = bytes - done < sizeof block ? bytes - done : sizeof block;
        size_t at = to < from ? done : bytes - done - part;
        __asm__("" : "+r"(part)); /* or the compiler's own slow copy replaces memcpy() */
        memcpy(block, (const char *)from + at, part);
        __asm__ volatile("" : : "r"(block) : "memory"); /* or the compiler makes a memmove of it */
        memcpy((char *)to + at, block, part);
    }
}

void *shared_memory(size_t bytes)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    REQUIRE(memory != MAP_FAILED);
    return memory;
}

void share_barrier(pthread_barrier_t *barrier, unsigned processes)
{
    pthread_barrierattr_t between_processes;
    pthread_barrierattr_init(&between_processes);
    pthread_barrierattr_setpshared(&between_processes, PTHREAD_PROCESS_SHARED);
    pthread_barrier_init(barrier, &between_processes, processes);
}

/*
 * AddressSanitizer's allocator does not guard its locks across a fork, so the short-lived thread
 * that follows a growth must have ended. Threads that outlast the wait are taken to stay.
 */
static void await_passing_threads(void)
{
#ifdef __SANITIZE_ADDRESS__
    static nlink_t usual = 3; /* the folder has two links, and one for each thread */
    struct stat threads = {.st_nlink = usual};
    for (int i = 0; i < 200 && stat("/proc/self/task", &threads) == 0 && threads.st_nlink > usual;
         i++)
        usleep(500);
    usual = threads.st_nlink;
#endif
}

pid_t start_child(void)
{
    uint64_t stream = random_bits();
    await_passing_threads();
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0)
        reseed(stream);
    return child;
}

static int wait_for(pid_t child, int options)
{
    int status;
    while (waitpid(child, &status, options) < 0)
        REQUIRE(errno == EINTR);
    return status;
}

void join_child(pid_t child)
{
    int status = wait_for(child, 0);
    REQUIRE_THAT(status == 0, "child %d ended with wait status 0x%x", (int)child, (unsigned)status);
}

bool was_killed(pid_t child)
{
    int status = wait_for(child, 0);
    REQUIRE_THAT(status == 0 || (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL),
                 "child %d ended with wait status 0x%x", (int)child, (unsigned)status);
    return status != 0;
}

bool has_stopped(pid_t child)
{
    int status = wait_for(child, WUNTRACED);
    REQUIRE_THAT(status == 0 || WIFSTOPPED(status), "child %d ended with wait status 0x%x",
                 (int)child, (unsigned)status);
    return status != 0;
}

void kill_child(pid_t child)
{
    REQUIRE(kill(child, SIGKILL) == 0 && was_killed(child));
}

void die_within(long ns)
{
    timer_t timer;
    struct sigevent death = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    struct itimerspec when = {.it_value.tv_nsec = 1 + (long)random_below((uint64_t)ns)};
    REQUIRE(timer_create(CLOCK_MONOTONIC, &death, &timer) == 0 &&
            timer_settime(timer, 0, &when, NULL) == 0);
}

void stop_child(pid_t child)
{
    REQUIRE(kill(child, SIGSTOP) == 0 && has_stopped(child));
}

void await_sleep(pid_t task)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/stat", (int)task);
    for (;; sleep_ms(1)) {
        char line[512] = "";
        FILE *file = fopen(path, "re");
        REQUIRE(file != NULL && fgets(line, sizeof line, file) != NULL);
        fclose(file);
        const char *state = strrchr(line, ')');
        REQUIRE(state != NULL && state[2] != 'Z');
        if (state[2] == 'S')
            return;
    }
}

void await_value(const _Atomic uint64_t *word, uint64_t at_least)
{
    while (*word < at_least)
        sleep_ms(1);
}

void idle_for_ever(void)
{
    for (;;)
        pause();
}

void remove_segments(void)
{
    char pattern[NAME_BYTES];
    snprintf(pattern, sizeof pattern, "/dev/shm/omshm.%s*", name_prefix);
    glob_t found;
    if (glob(pattern, GLOB_NOSORT, NULL, &found) != 0)
        return;
    for (size_t i = 0; i < found.gl_pathc; i++)
        remove(found.gl_pathv[i]);
    globfree(&found);
}
