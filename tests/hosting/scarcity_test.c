/* Hosts that leave the library little: small stacks, no address space, a late seccomp filter. */
#include "confine.h"
#include "queue_model.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <urcu/urcu-bp.h>

#define SMALL_STACK 16384
#define READERS 100

static omshm *om;
static omshm_item item;

static pthread_t start_thread(void *(*work)(void *), size_t stack)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, stack); /* where the least is more, it keeps the usual */
    pthread_t thread;
    REQUIRE(pthread_create(&thread, &attributes, work, NULL) == 0);
    return thread;
}

static const char *names[2];
static uint32_t policy;
static unsigned features;

/* More data than fits, with keys of the largest size. */
static void make_deep_calls_on_records(void)
{
    static uint32_t words[4000];
    omshm_bytes key = {words, OMSHM_KEY_MAX};
    omshm_bytes data = {words, sizeof words};
    omshm_record record = OMSHM_RECORD_INIT;
    for (words[0] = 0; words[0] < 1000; words[0]++) {
        REQUIRE_OK(omshm_put(om, OMSHM_TAIL, key, data, 0, OMSHM_EVICT, &item));
        REQUIRE_OK(omshm_lookup(om, key, OMSHM_TOUCH, &record));
        REQUIRE_OK(omshm_write(om, item, (omshm_bytes){words, 12000}));
        if (words[0] % 100 == 0)
            REQUIRE_OK(omshm_take(om, OMSHM_CLAIM, 1000, &record));
    }
    REQUIRE(stats_of(om).evictions > 0);
    omshm_record_free(&record);
}

static void make_deep_calls_on_queues(void)
{
    omshm_queue queues[2];
    for (int i = 0; i < 2; i++) {
        REQUIRE_OK(omshm_queue_open(om, i == 0 ? "first" : "second", 2, 0, &queues[i]));
        for (int left = 5000; left > 0; left--)
            REQUIRE_OK(omshm_queue_push(om, queues[i], random_bits(), 0));
    }
    REQUIRE_OK(omshm_queue_merge(om, queues[0], queues[1], NULL));
    REQUIRE_OK(omshm_queue_pop(om, queues[0], 1000, NULL));
    REQUIRE_OK(omshm_queue_open(om, "third", 1, 0, &queues[0]));
    REQUIRE_OK(omshm_queue_destroy(om, queues[0]));
}

/* Puts free the burst as they fetch their cells. */
static void put_after_a_burst_has_expired(void)
{
    static const char data[520];
    omshm *cache = attach(fresh_name(), OMSHM_CREATE | OMSHM_RECORDS);
    static omshm_item burst[20000];
    for (size_t i = 0; i < COUNT_OF(burst); i++)
        REQUIRE_OK(omshm_put(cache, OMSHM_TAIL, (omshm_bytes){NULL, 0},
                             (omshm_bytes){data, sizeof data}, 0, 0, &burst[i]));
    for (size_t i = 0; i < COUNT_OF(burst); i++)
        REQUIRE_OK(omshm_set_times(cache, burst[i], (omshm_times){0, 1}));
    for (size_t i = 0; i < 3000; i++)
        REQUIRE_OK(omshm_put(cache, OMSHM_TAIL, (omshm_bytes){NULL, 0},
                             (omshm_bytes){data, 8 * (i % 64)}, 0, 0, NULL));
    REQUIRE_EQUAL(stats_of(cache).items, 3000);
    omshm_close(cache);
}

static void *make_every_deep_call(void *unused)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 16;
    options.numa_policy = policy;
    options.max_bytes = features != 0 ? 1 << 21 : 0;
    REQUIRE_OK(omshm_open(names[0], OMSHM_CREATE | OMSHM_POPULATE | features, &options, &om));
    if (features != 0) {
        make_deep_calls_on_queues();
        make_deep_calls_on_records();
        put_after_a_burst_has_expired();
    }
    uint64_t records = stats_of(om).items;
    omshm_item *items = fill(om, 3000);
    size_t count;
    REQUIRE_OK(omshm_sort(om, items, 3000));
    REQUIRE_OK(omshm_read_lock(om));
    REQUIRE_OK(omshm_delete_many(om, items, 2000, NULL));
    REQUIRE_OK(omshm_next(om, OMSHM_HEAD, &item));
    REQUIRE_OK(omshm_read_unlock(om));
    REQUIRE(omshm_clients(om, NULL, 0, &count) == OMSHM_OK && count == 1);
    REQUIRE(omshm_maintain(om, 1, 0) == OMSHM_OK && omshm_check(om) == OMSHM_OK);
    REQUIRE_STATUS(omshm_reserve(om, UINT64_C(1) << 31), OMSHM_ENOSPC);
    int fd = memfd_create("snapshot", MFD_CLOEXEC);
    REQUIRE(omshm_save(om, fd) == OMSHM_OK && lseek(fd, 0, SEEK_SET) == 0);
    REQUIRE_OK(omshm_restore(names[1], fd, &options));
    REQUIRE_EQUAL(stats_of(om).items, 1000 + records);
    omshm_close(om);
    free(items);
    return unused;
}

START_TEST(every_call_fits_a_stack_of_16_kib)
{
    names[0] = fresh_name();
    names[1] = fresh_name();
    policy = _i % 2 ? OMSHM_NUMA_INTERLEAVE : OMSHM_NUMA_DEFAULT;
    features = _i / 2 ? OMSHM_RECORDS | OMSHM_QUEUES : 0;
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){1 << 30, 1 << 30});
    pthread_join(start_thread(make_every_deep_call, SMALL_STACK), NULL);
}
END_TEST

static _Atomic uint64_t phase, reads;

static void *read_in_each_phase(void *unused)
{
    await_value(&phase, 1);
    for (uint64_t value, first = 1; phase < 2; first = 0) {
        REQUIRE(omshm_get(om, item, &value) == OMSHM_OK && value == 7);
        reads += first;
    }
    return unused;
}

/* Then the segment grows under them, while some still read without liburcu. */
START_TEST(threads_read_for_the_first_time_with_no_address_space_left)
{
    om = create_segment(fresh_name(), 16, 0);
    item = append(om, 7);
    pthread_t threads[READERS];
    for (size_t i = 0; i < READERS; i++)
        threads[i] = start_thread(read_in_each_phase, 1 << 17);
    struct rlimit usual;
    REQUIRE(getrlimit(RLIMIT_AS, &usual) == 0 &&
            setrlimit(RLIMIT_AS, &(struct rlimit){0, usual.rlim_max}) == 0);
    phase = 1;
    await_value(&reads, READERS);
    REQUIRE(setrlimit(RLIMIT_AS, &usual) == 0);
    for (uint64_t capacity = 1024; capacity <= 16384; capacity *= 2)
        REQUIRE_OK(omshm_reserve(om, capacity));
    phase = 2;
    for (size_t i = 0; i < READERS; i++)
        pthread_join(threads[i], NULL);
}
END_TEST

START_TEST(a_segment_grows_once_membarrier_is_forbidden)
{
    om = create_segment(fresh_name(), 16, 0);
    uint64_t value;
    REQUIRE_OK(omshm_get(om, append(om, 7), &value));
    forbid(SYS_membarrier, EPERM);
    free(fill(om, 5000));
    omshm_close(om); /* which waits for the thread that retires views */
}
END_TEST

START_TEST(a_program_forks_inside_a_read_section_of_its_own_liburcu)
{
    om = create_segment(fresh_name(), 16, 0);
    urcu_bp_read_lock();
    REQUIRE_OK(omshm_reserve(om, 5000));
    sleep_ms(50); /* so that a grace period is waiting for this section */
    pid_t child = start_child();
    urcu_bp_read_unlock();
    if (child == 0) {
        free(fill(om, 20000));
        _exit(omshm_check(om) != OMSHM_OK);
    }
    join_child(child);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_call_fits_a_stack_of_16_kib, 0, 4);
    tcase_add_test(tests, threads_read_for_the_first_time_with_no_address_space_left);
    tcase_add_test(tests, a_segment_grows_once_membarrier_is_forbidden);
    tcase_add_test(tests, a_program_forks_inside_a_read_section_of_its_own_liburcu);
}
