#include "actors.h"

#include "crash_points.h"
#include "engine/lock.h"
#include "engine/registry.h"
#include "memory/cells.h"

#include <sched.h>

static _Thread_local struct actor *self;

int actor_push(struct actor *actor)
{
    return omshm_queue_push(actor->om, actor->queue, actor->element.priority, actor->element.value);
}

int actor_pop(struct actor *actor)
{
    return omshm_queue_pop(actor->om, actor->queue, 0, &actor->element);
}

uint32_t own_slot(const omshm *om)
{
    const struct writer *writer =
        attachment_of(omi_thread_asides) == om ? omi_thread_asides : writer_find(om);
    return writer != NULL ? writer->owner : 0;
}

void stock_up(omshm *om)
{
    struct writer *writer = NULL;
    REQUIRE_OK(writer_enter(om, &writer));
    REQUIRE(omi_cells_acquire(writer, 32, WAITS_FOR_THE_RUNNING) == DONE);
    REQUIRE_OK(writer_leave(writer, omi_cells_fetch(writer, 32)));
}

void keep_to_one_processor(void)
{
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET((size_t)sched_getcpu(), &one);
    sched_setaffinity(0, sizeof one, &one);
}

static void take_step(void)
{
    if (--self->steps_left != 0)
        return;
    self->owner = own_slot(self->om);
    sem_post(&self->paused);
    sem_wait(&self->cue);
}

static void *act(void *actor)
{
    self = actor;
    crash_arm_every_step(take_step);
    self->status = self->call(self);
    crash_arm(0, NULL, NULL);
    self->is_done = true;
    sem_post(&self->paused);
    sem_wait(&self->cue);
    return NULL;
}

void actor_start(struct actor *actor)
{
    actor->is_done = false;
    actor->steps_left = 1;
    sem_init(&actor->cue, 0, 0);
    sem_init(&actor->paused, 0, 0);
    REQUIRE(pthread_create(&actor->thread, NULL, act, actor) == 0);
    sem_wait(&actor->paused);
}

void actor_step(struct actor *actor, uint64_t steps)
{
    if (actor->is_done)
        return;
    actor->steps_left = steps;
    sem_post(&actor->cue);
    sem_wait(&actor->paused);
}

void actor_enter(struct actor *actor, const struct station *station)
{
    actor_start(actor);
    while (actor->owner == 0 || lock_owner(station->lock) != actor->owner) {
        REQUIRE(!actor->is_done);
        actor_step(actor, 1);
    }
}

/* It is paused before it could ask who holds the lock, so that may be a slot that no one has. */
void actor_publish(struct actor *actor, struct station *station)
{
    uint32_t lock = station->lock;
    station->lock = lock_owner(lock) != 0 ? lock : lock | SLOT_LIMIT;
    actor_start(actor);
    while (actor->owner == 0 ||
           phase_of(request_of(view_newest(actor->om), actor->owner)->state) != REQUEST_PENDING ||
           request_of(view_newest(actor->om), actor->owner)->token != actor->om->token) {
        REQUIRE(!actor->is_done);
        actor_step(actor, 1);
    }
    actor_step(actor, 1);
    station->lock = lock;
}

void actors_finish(struct actor *actors, size_t count)
{
    for (struct actor *actor = actors; actor < actors + count; actor++) {
        actor->steps_left = UINT64_MAX;
        sem_post(&actor->cue);
        sem_post(&actor->cue);
    }
    for (struct actor *actor = actors; actor < actors + count; actor++)
        pthread_join(actor->thread, NULL);
}
