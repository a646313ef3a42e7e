/* One segment's keeper. One thread maintains it and another saves it, so a slow disk delays no
 * growth. */
#include "archive.h"
#include "daemon.h"
#include "fields.h"
#include "say.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TICK_MS 1000
#define LOCK_TIMEOUT_MS 2000U
#define SAVE_SIGNAL SIGUSR2

struct keeper {
    const struct settings *settings;
    const char *name;
    struct bulletin *bulletin;
    omshm *om;
    atomic_bool stopping;
    struct archive archive;
};

static omshm_stats stats_of(const struct keeper *keeper)
{
    omshm_stats stats = OMSHM_STATS_INIT;
    if (omshm_stat(keeper->om, &stats) != OMSHM_OK) {
        say("%s", omshm_errmsg());
        _exit(EXIT_FAILURE);
    }
    return stats;
}

static void post_bulletin(const struct keeper *keeper, const omshm_stats *stats)
{
    struct bulletin *bulletin = keeper->bulletin;
    for (size_t i = 0; stats_fields[i].name != NULL; i++)
        bulletin->fields[i] = field_value(&stats_fields[i], stats);
    omshm_client *clients = NULL;
    size_t count = 0;
    uint64_t reading = 0;
    if (keeper->settings->metrics_file != NULL)
        other_clients(keeper->om, &clients, &count);
    for (size_t i = 0; i < count; i++)
        reading += (clients[i].state & OMSHM_CLIENT_READING) != 0;
    free(clients);
    bulletin->features = features_of(stats);
    bulletin->attached = count;
    bulletin->reading = reading;
    bulletin->heartbeat = (uint64_t)time(NULL);
    bulletin->has_begun = true;
    bulletin->up = !stats->unlinked;
}

static void log_news(const struct keeper *keeper, const omshm_stats *before, const omshm_stats *now)
{
    if (now->capacity != before->capacity)
        say("segment '%s': capacity %" PRIu64 ", for %" PRIu64 " items", keeper->name,
            now->capacity, now->items);
    if (now->recoveries != before->recoveries)
        say("segment '%s': %" PRIu64 " unfinished calls of dead processes were repaired",
            keeper->name, now->recoveries - before->recoveries);
}

static bool has_writers(const struct keeper *keeper)
{
    const uint32_t no_writer = OMSHM_CLIENT_DEAD | OMSHM_CLIENT_READONLY | OMSHM_CLIENT_KEEPER;
    omshm_client *clients = NULL;
    size_t count = 0;
    bool found = false;
    other_clients(keeper->om, &clients, &count);
    for (size_t i = 0; i < count; i++)
        found |= (clients[i].state & no_writer) == 0;
    free(clients);
    return found;
}

/* A name can vanish under its users, as when systemd clears up after a logout. They carry on. */
static void heed_unlinking(const struct keeper *keeper, bool is_news)
{
    if (was_removed(keeper->archive.object) || keeper->settings->snapshot_dir == NULL ||
        !has_writers(keeper))
        kill(getpid(), SIGTERM);
    else if (is_news)
        kill(getpid(), SAVE_SIGNAL);
}

static void *maintain(void *argument)
{
    struct keeper *keeper = argument;
    sigset_t nudge;
    sigemptyset(&nudge);
    sigaddset(&nudge, SIGUSR1);
    pthread_sigmask(SIG_UNBLOCK, &nudge, NULL);
    omshm_stats before = stats_of(keeper);
    for (int last = OMSHM_OK; !keeper->stopping;) {
        int status = omshm_maintain(keeper->om, keeper->settings->grow_at, 0);
        if (status != OMSHM_OK && status != last)
            say("%s", omshm_errmsg());
        if (status == OMSHM_ECORRUPT)
            _exit(EXIT_FAILURE);
        last = status;
        omshm_stats now = stats_of(keeper);
        log_news(keeper, &before, &now);
        post_bulletin(keeper, &now);
        if (now.unlinked)
            heed_unlinking(keeper, !before.unlinked);
        before = now;
        if (!keeper->stopping &&
            (status != OMSHM_OK ||
             omshm_maintain(keeper->om, keeper->settings->grow_at, TICK_MS) != OMSHM_OK))
            usleep(TICK_MS * 1000);
    }
    return NULL;
}

static bool save(struct keeper *keeper)
{
    omshm_stats stats = stats_of(keeper);
    bool saved = archive_update(&keeper->archive, keeper->om, &stats);
    if (saved)
        keeper->bulletin->snapshot_time = (uint64_t)time(NULL);
    else
        keeper->bulletin->snapshot_failures++;
    return saved;
}

static void save_until_told_to_stop(struct keeper *keeper)
{
    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGTERM);
    sigaddset(&stop, SAVE_SIGNAL);
    const struct timespec period = {keeper->settings->snapshot_every, 0};
    do {
        if (keeper->settings->snapshot_dir != NULL && !was_removed(keeper->archive.object))
            save(keeper);
    } while (sigtimedwait(&stop, NULL, &period) != SIGTERM);
}

static void interrupt(int signal_number)
{
    (void)signal_number;
}

/* A signal that comes just before the thread sleeps is lost, so it is repeated. */
static void stop_maintaining(struct keeper *keeper, pthread_t thread)
{
    keeper->stopping = true;
    while (pthread_tryjoin_np(thread, NULL) == EBUSY) {
        pthread_kill(thread, SIGUSR1);
        usleep(2000);
    }
}

/* OMSHM_ENOENT also if the name has changed hands, which the supervisor is about to notice. */
static int attach(struct keeper *keeper, const struct ward *ward)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.lock_timeout_ms = LOCK_TIMEOUT_MS;
    int status = omshm_open(keeper->name, 0, &options, &keeper->om);
    return status == OMSHM_OK && object_of(&ward->name) != ward->object ? OMSHM_ENOENT : status;
}

int keep(const struct settings *settings, const struct ward *ward)
{
    const char *name = ward->name.text;
    struct keeper keeper = {.settings = settings,
                            .name = name,
                            .bulletin = ward->bulletin,
                            .archive = {.folder = settings->snapshot_dir,
                                        .name = name,
                                        .object = ward->descriptor,
                                        .is_own = ward->object == ward->restored}};
    int status = attach(&keeper, ward);
    if (status == OMSHM_ENOENT)
        return EXIT_SUCCESS;
    if (status != OMSHM_OK) {
        say("%s", omshm_errmsg());
        return EXIT_FAILURE;
    }
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = interrupt}, NULL);
    pthread_t thread;
    errno = pthread_create(&thread, NULL, maintain, &keeper);
    if (errno != 0) {
        say("segment '%s': cannot start a thread for it: %s", name, strerror(errno));
        return EXIT_FAILURE;
    }
    say("segment '%s': keeping it", name);
    save_until_told_to_stop(&keeper);
    stop_maintaining(&keeper, thread);
    bool removed = was_removed(ward->descriptor);
    if (stats_of(&keeper).unlinked)
        say("segment '%s': %s", name,
            removed ? "it was removed" : "its name has vanished, and not through omshm");
    bool fine = removed || settings->snapshot_dir == NULL || save(&keeper);
    omshm_close(keeper.om);
    return fine ? EXIT_SUCCESS : EXIT_FAILURE;
}
