#include "endings.h"

#include "crash_points.h"
#include "engine/lock.h"

#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <unistd.h>

static struct {
    uint64_t nth;
    enum ending ending;
    void (*work)(void);
    sem_t cut_short;
} plan;

static void close_all(void)
{
    while (omi_attachments() != NULL)
        omshm_close(omi_attachments());
}

/* A thread that is growing the segment keeps its attachment alive until it runs again. */
static bool can_end_here(void)
{
    sigset_t blocked;
    pthread_sigmask(SIG_SETMASK, NULL, &blocked);
    bool is_growing = lock_owner(LOAD(&omi_attachments()->header->grow_lock)) != 0;
    return !sigismember(&blocked, SIGTERM) && !(is_growing && plan.ending == OTHER_THREAD_CLOSES);
}

static void cut_short(void)
{
    if (!can_end_here()) {
        crash_arm(1, NULL, cut_short);
        return;
    }
    if (plan.ending == HANDLER_CLOSES)
        close_all();
    sem_post(&plan.cut_short);
    if (plan.ending == THREAD_EXITS)
        pthread_exit(NULL);
    idle_for_ever();
}

static void *work_in_thread(void *unused)
{
    (void)unused;
    crash_arm(plan.nth, NULL, cut_short);
    plan.work();
    _exit(0);
}

pid_t end_at(uint64_t nth, enum ending ending, void (*work)(void))
{
    pid_t child = start_child();
    if (child != 0)
        return has_stopped(child) ? child : 0;
    plan.nth = nth;
    plan.ending = ending;
    plan.work = work;
    sem_init(&plan.cut_short, 0, 0);
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, work_in_thread, NULL) == 0);
    sem_wait(&plan.cut_short);
    if (ending == THREAD_EXITS)
        pthread_join(thread, NULL);
    if (ending == OTHER_THREAD_CLOSES)
        close_all();
    stop_self();
    _exit(1);
}
