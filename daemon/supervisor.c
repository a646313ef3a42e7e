/* Starts a keeper for each segment, again if it fails, and stops them all. It attaches to none. */
#include "archive.h"
#include "daemon.h"
#include "progress.h"
#include "say.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#define TICK_MS 1000
#define REST_US 20000U    /* between two rounds, however busy other programs keep /dev/shm */
#define MOST_DOUBLINGS 9U /* of the wait before another try, from one second */

/* Under --all the metrics keep the last MOST_REMEMBERED vanished segments, each for a day. */
#define REMEMBERED_NS (UINT64_C(86400) * 1000000000)
#define MOST_REMEMBERED 256U

struct supervisor {
    const struct settings *settings;
    struct ward *wards;
    size_t count;
    bool metrics_failing;
};

ino_t object_of(const struct name *name)
{
    char path[OBJECT_PATH_BYTES];
    object_path(name->text, path);
    struct stat status;
    return lstat(path, &status) == 0 ? status.st_ino : 0;
}

bool was_removed(int descriptor)
{
    struct stat status;
    return fstat(descriptor, &status) == 0 && status.st_nlink == 0 && (status.st_mode & S_ISVTX);
}

/* For a ward that has no keeper. A removal is recorded here, as one may not have had any. */
static void follow_name(const struct settings *settings, struct ward *ward)
{
    ino_t object = object_of(&ward->name);
    if (object != ward->object) {
        if (settings->snapshot_dir != NULL && was_removed(ward->descriptor))
            archive_record_removal(settings->snapshot_dir, ward->name.text);
        close(ward->descriptor);
        ward->descriptor = -1;
        ward->retry_at = ward->failures = 0;
    }
    char path[OBJECT_PATH_BYTES];
    object_path(ward->name.text, path);
    if (object != 0 && ward->descriptor < 0)
        ward->descriptor = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    struct stat status;
    ward->object = fstat(ward->descriptor, &status) == 0 ? status.st_ino : object;
}

static struct ward *add_ward(struct supervisor *supervisor, const struct name *name)
{
    for (size_t i = 0; i < supervisor->count; i++)
        if (strcmp(supervisor->wards[i].name.text, name->text) == 0)
            return &supervisor->wards[i];
    void *shared = mmap(NULL, sizeof(struct bulletin), PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED)
        die("cannot allocate memory: %s", strerror(errno));
    supervisor->wards = resized(supervisor->wards, supervisor->count + 1, sizeof(struct ward));
    supervisor->wards[supervisor->count] =
        (struct ward){.name = *name, .bulletin = shared, .descriptor = -1};
    return &supervisor->wards[supervisor->count++];
}

static void put_off(struct ward *ward)
{
    unsigned seconds = 1U << (ward->failures < MOST_DOUBLINGS ? ward->failures++ : MOST_DOUBLINGS);
    ward->retry_at = clock_ns() + seconds * UINT64_C(1000000000);
}

static void start_keeper(const struct supervisor *supervisor, struct ward *ward)
{
    pid_t parent = getpid();
    pid_t child = fork();
    if (child == 0) {
        sigset_t all;
        sigfillset(&all);
        sigprocmask(SIG_BLOCK, &all, NULL);
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        for (size_t i = 0; i < supervisor->count; i++) /* which would keep others' memory */
            if (&supervisor->wards[i] != ward)
                close(supervisor->wards[i].descriptor);
        _exit(getppid() == parent ? keep(supervisor->settings, ward) : EXIT_FAILURE);
    }
    ward->keeper = child > 0 ? child : 0;
    if (child < 0) {
        say("segment '%s': cannot start a process for it: %s", ward->name.text, strerror(errno));
        put_off(ward);
    }
}

/* Collects the keepers that have ended, or all of them. False if one that was up has failed. */
static bool collect_keepers(struct supervisor *supervisor, int options)
{
    bool fine = true;
    for (struct ward *ward = supervisor->wards; ward < supervisor->wards + supervisor->count;
         ward++) {
        int status;
        if (ward->keeper == 0 || waitpid(ward->keeper, &status, options) != ward->keeper)
            continue;
        if (WIFSIGNALED(status))
            say("segment '%s': its keeper was ended by a signal (%s); 'omshm-admin check' tells "
                "whether the segment is damaged",
                ward->name.text, strsignal(WTERMSIG(status)));
        if (status != 0)
            put_off(ward);
        fine &= status == 0 || !ward->bulletin->has_begun;
        ward->is_expected |= ward->bulletin->has_begun != 0;
        ward->keeper = 0;
        ward->bulletin->up = ward->bulletin->has_begun = false;
    }
    return fine;
}

static void drop_ward(struct supervisor *supervisor, struct ward *ward)
{
    munmap(ward->bulletin, sizeof *ward->bulletin);
    *ward = supervisor->wards[--supervisor->count];
}

/* False if there is none to forget yet. */
static bool forget_longest_vanished(struct supervisor *supervisor)
{
    struct ward *longest = NULL;
    size_t vanished = 0;
    for (struct ward *ward = supervisor->wards; ward < supervisor->wards + supervisor->count;
         ward++) {
        vanished += ward->vanished_at != 0;
        if (ward->vanished_at != 0 && (longest == NULL || ward->vanished_at < longest->vanished_at))
            longest = ward;
    }
    if (longest == NULL ||
        (vanished <= MOST_REMEMBERED && clock_ns() - longest->vanished_at < REMEMBERED_NS))
        return false;
    drop_ward(supervisor, longest);
    return true;
}

static void follow_segment(struct supervisor *supervisor, struct ward *ward)
{
    ino_t object = object_of(&ward->name);
    if (ward->keeper != 0) {
        if (object != ward->object && object != 0)
            kill(ward->keeper, SIGTERM);
        else if (object != ward->object && ward->bulletin->up)
            kill(ward->keeper, SIGUSR1); /* it would notice by itself, but not as soon */
        return;
    }
    follow_name(supervisor->settings, ward);
    if (ward->object != 0 && clock_ns() >= ward->retry_at) {
        start_keeper(supervisor, ward);
    } else if (ward->object == 0 && supervisor->settings->names == NULL) {
        ward->vanished_at = clock_ns();
        if (!ward->is_expected)
            drop_ward(supervisor, ward);
    }
}

static void follow_segments(struct supervisor *supervisor)
{
    if (supervisor->settings->names == NULL) {
        size_t count;
        struct name *names = segment_names(&count);
        for (size_t i = 0; i < count; i++)
            add_ward(supervisor, &names[i])->vanished_at = 0;
        free(names);
    }
    for (size_t i = supervisor->count; i-- > 0;)
        if (supervisor->wards[i].vanished_at == 0)
            follow_segment(supervisor, &supervisor->wards[i]);
    while (forget_longest_vanished(supervisor))
        continue;
}

/* Those that were named, or under --all each that has a snapshot if they are to be restored. */
static void add_first_wards(struct supervisor *supervisor)
{
    const struct settings *settings = supervisor->settings;
    size_t count = settings->name_count;
    struct name *saved = settings->names == NULL && settings->restores
                             ? names_in(settings->snapshot_dir, "", ARCHIVE_SUFFIX, &count)
                             : NULL;
    const struct name *names = settings->names != NULL ? settings->names : saved;
    for (size_t i = 0; names != NULL && i < count; i++) {
        enum restoration restoration = settings->restores
                                           ? restore_if_missing(settings->snapshot_dir, &names[i])
                                           : NOT_RESTORED;
        if (restoration == REMOVED_ON_PURPOSE && settings->names == NULL)
            continue;
        struct ward *ward = add_ward(supervisor, &names[i]);
        ward->is_expected = true;
        follow_name(settings, ward);
        if (restoration == RESTORED)
            ward->restored = ward->object;
        if (ward->object == 0)
            say("segment '%s': waiting for it to be created", names[i].text);
    }
    free(saved);
}

/* As sd_notify(3) has it, so that a unit can wait until the segments are restored. */
static void tell_systemd_ready(void)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (path == NULL || strlen(path) > sizeof address.sun_path)
        return;
    memcpy(address.sun_path, path, strlen(path));
    if (path[0] == '@')
        address.sun_path[0] = '\0';
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return;
    sendto(fd, "READY=1", 7, MSG_DONTWAIT, (struct sockaddr *)&address,
           (socklen_t)(offsetof(struct sockaddr_un, sun_path) + strlen(path)));
    close(fd);
}

static void publish(struct supervisor *supervisor)
{
    const char *path = supervisor->settings->metrics_file;
    bool failing = path != NULL && !write_metrics(path, supervisor->wards, supervisor->count);
    if (failing && !supervisor->metrics_failing)
        say("cannot write '%s': %s", path, strerror(errno));
    supervisor->metrics_failing = failing;
}

/* False once it is told to stop. Without inotify, the tick alone finds new segments. */
static bool await_news(int signals, int changes)
{
    usleep(REST_US);
    poll((struct pollfd[]){{signals, POLLIN, 0}, {changes, POLLIN, 0}}, 2, TICK_MS);
    for (char events[4096]; read(changes, events, sizeof events) > 0;)
        continue;
    for (struct signalfd_siginfo info; read(signals, &info, sizeof info) > 0;)
        if (info.ssi_signo == SIGTERM || info.ssi_signo == SIGINT)
            return false;
    return true;
}

static int open_signals(void)
{
    static const int numbers[] = {SIGTERM, SIGINT, SIGCHLD, SIGHUP, SIGPIPE};
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < sizeof numbers / sizeof numbers[0]; i++)
        sigaddset(&set, numbers[i]);
    signal(SIGCHLD, SIG_DFL); /* if it came ignored, keepers could not be waited for */
    sigprocmask(SIG_BLOCK, &set, NULL);
    int fd = signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);
    if (fd < 0)
        die("cannot wait for signals: %s", strerror(errno));
    return fd;
}

int supervise(const struct settings *settings)
{
    struct supervisor supervisor = {settings, allocated(1, sizeof(struct ward)), 0, false};
    struct rlimit descriptors;
    if (getrlimit(RLIMIT_NOFILE, &descriptors) == 0) /* it needs one for each segment */
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){descriptors.rlim_max, descriptors.rlim_max});
    int signals = open_signals();
    int changes = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    inotify_add_watch(changes, SEGMENT_FOLDER, IN_CREATE | IN_DELETE | IN_MOVE);
    say("started; segments double when over %u%% full", settings->grow_at);
    add_first_wards(&supervisor);
    tell_systemd_ready();
    do {
        collect_keepers(&supervisor, WNOHANG);
        follow_segments(&supervisor);
        publish(&supervisor);
    } while (await_news(signals, changes));
    for (size_t i = 0; i < supervisor.count; i++)
        if (supervisor.wards[i].keeper != 0)
            kill(supervisor.wards[i].keeper, SIGTERM);
    bool fine = collect_keepers(&supervisor, 0);
    for (size_t i = 0; i < supervisor.count; i++)
        follow_name(settings, &supervisor.wards[i]);
    publish(&supervisor);
    say(fine ? "stopped" : "stopped, but not every last snapshot was written");
    free(supervisor.wards);
    return fine ? EXIT_SUCCESS : EXIT_FAILURE;
}
