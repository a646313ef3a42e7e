/*
 * Threads that each make one call, and move only when the test lets them, from one crash point to
 * the next. A test can thus build any batch on any machine.
 */
#ifndef TESTS_ACTORS_H
#define TESTS_ACTORS_H

#include "combine/layout.h"
#include "harness.h"

#include <omshm/queue.h>
#include <semaphore.h>

struct actor {
    /* The test's: */
    omshm *om;
    int (*call)(struct actor *actor);
    omshm_queue queue;
    omshm_element element;

    int status;
    bool is_done;
    uint32_t owner; /* its slot plus 1, once it has one */

    uint64_t steps_left;
    sem_t cue, paused;
    pthread_t thread;
};

/* Calls. */
int actor_push(struct actor *actor);
int actor_pop(struct actor *actor);

/* Handing a turn to another processor takes many times as long. */
void keep_to_one_processor(void);

/* It pauses before its first store. */
void actor_start(struct actor *actor);

/* Lets it take so many steps, or end its call. */
void actor_step(struct actor *actor, uint64_t steps);

/* Until it holds the station's lock. */
void actor_enter(struct actor *actor, const struct station *station);

/* Starts it, and lets it go on until it has published its request. The station may be free. */
void actor_publish(struct actor *actor, struct station *station);

/* Lets them all run freely, and waits for the ends of their calls. */
void actors_finish(struct actor *actors, size_t count);

/* Gives this thread the cells to serve any batch of pushes. */
void stock_up(omshm *om);

/* The slot, plus 1, in which this thread makes such calls; or 0. */
uint32_t own_slot(const omshm *om);

#endif
