/* Batches of every size, with the combiner held still while its clients work. */
#include "actors.h"
#include "engine/lock.h"
#include "queue_model.h"
#include "queues/combining/batch.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define MOST_ELEMENTS 4000U

enum mix { POPS, PUSHES, BOTH, MIXES };

static omshm *om;
static omshm_queue queue;
static struct actor combiner, clients[2 * BATCH_MOST];
static uint64_t held[MOST_ELEMENTS]; /* the priorities that should be in the queue */
static size_t held_count;

static struct lane *lane(void)
{
    return &lanes_of(view_newest(om))[handle_index(queue)];
}

static struct batch *batch(void)
{
    return batch_for(view_newest(om), lane());
}

static int descending(const void *a, const void *b)
{
    return (*(const uint64_t *)a < *(const uint64_t *)b) -
           (*(const uint64_t *)a > *(const uint64_t *)b);
}

static omshm_element new_element(uint64_t range)
{
    uint64_t priority = held[held_count++] = random_below(range);
    return (omshm_element){priority, ~priority};
}

static void open_with(size_t elements)
{
    queue = open_queue(om, NULL, 1, OMSHM_QUEUE_COMBINING);
    for (held_count = 0; held_count < elements;) {
        omshm_element element = new_element(100000);
        REQUIRE_OK(omshm_queue_push(om, queue, element.priority, element.value));
    }
}

/* Its own push is of the last element there is. It has cells enough for the others'. */
static int push_as_combiner(struct actor *actor)
{
    stock_up(om);
    return actor_push(actor);
}

static bool is_running(void)
{
    return stage_of(batch()->stage) >= BATCH_SINKING;
}

/* Leaves the combiner where it has sealed the batch. */
static void pile_up(unsigned pops, unsigned pushes)
{
    held[held_count++] = 100000;
    combiner = (struct actor){om, push_as_combiner, queue, .element = {100000, ~UINT64_C(100000)}};
    actor_enter(&combiner, &lane()->station);
    qsort(held, held_count, sizeof *held, descending);
    uint64_t range = random_below(2) == 0 ? 100000 : 100;
    for (unsigned i = 0; i < pops + pushes; i++) {
        clients[i] = (struct actor){om, i < pops ? actor_pop : actor_push, .queue = queue};
        clients[i].element.priority = random_below(range);
        clients[i].element.value = ~clients[i].element.priority;
        actor_publish(&clients[i], &lane()->station);
    }
    while (!is_running() && !combiner.is_done)
        actor_step(&combiner, 1);
}

static void require_holds_the_rest(omshm *in)
{
    qsort(held, held_count, sizeof *held, descending);
    REQUIRE_EQUAL(length_of(in, queue), held_count);
    for (size_t left = held_count; left > 0; left--) {
        omshm_element element;
        REQUIRE_OK(omshm_queue_pop(in, queue, 0, &element));
        REQUIRE_THAT(element.priority == held[left - 1] && element.value == ~element.priority,
                     "the heap is out of order");
    }
}

/* In one batch the pops come first. */
static void account_for_one_batch(unsigned pops, unsigned pushes)
{
    uint64_t popped[BATCH_MOST];
    for (unsigned i = 0; i < pops + pushes; i++) {
        REQUIRE_OK(clients[i].status);
        popped[i] = clients[i].element.priority;
    }
    qsort(popped, pops, sizeof *popped, descending);
    held_count -= pops;
    for (unsigned i = 0; i < pops; i++)
        REQUIRE_THAT(popped[i] == held[held_count + i], "the heap is out of order");
    for (unsigned i = pops; i < pops + pushes; i++)
        held[held_count++] = popped[i];
}

/* Takes random turns among the clients. Returns the most parts that were under way at once. */
static unsigned interleave(unsigned count)
{
    unsigned most = 0;
    for (unsigned left = count; left > 0;) {
        struct actor *client = &clients[random_below(count)];
        if (client->is_done)
            continue;
        actor_step(client, 1 + random_below(8));
        left -= client->is_done;
        unsigned active = 0;
        for (unsigned i = 0; i < parts_of(batch()->stage); i++)
            active += lock_owner((uint32_t)batch()->parts[i].claim) != 0 &&
                      batch()->parts[i].part.at != 0;
        most = active > most ? active : most;
    }
    return most;
}

static void require_clients_did_every_part(unsigned count)
{
    unsigned parts = parts_of(batch()->stage);
    unsigned helpers = 0;
    for (unsigned i = 0; i < count; i++) {
        unsigned done = 0;
        for (unsigned part = 0; part < parts; part++)
            done += lock_owner((uint32_t)batch()->parts[part].claim) == clients[i].owner &&
                    batch()->parts[part].part.at == 0;
        REQUIRE(done <= 1);
        helpers += done;
    }
    REQUIRE_EQUAL(helpers, parts);
}

START_TEST(the_clients_do_every_part_of_batches_of_2_to_64)
{
    om = create_queues(fresh_name(), 0);
    for (unsigned count = 2; count <= BATCH_MOST;
         count += (unsigned)setting("OMSHM_TEST_SLOWDOWN", 1)) {
        unsigned pops = _i == POPS ? count : _i == PUSHES ? 0 : (count + 1) / 2;
        open_with(_i == PUSHES && count % 4 == 0 ? random_below(8) : 2000 + random_below(1000));
        omshm_stats before = stats_of(om);
        pile_up(pops, count - pops);
        unsigned parts = parts_of(batch()->stage);
        REQUIRE(is_running() && (pops != 0 ? parts == pops : parts >= (count + 2) / 6));
        unsigned at_once = interleave(count);
        REQUIRE(at_once > 1 || parts < 12);
        require_clients_did_every_part(count);
        actors_finish(&combiner, 1);
        actors_finish(clients, count);
        omshm_stats after = stats_of(om);
        REQUIRE_EQUAL(after.combined - before.combined, count);
        REQUIRE_EQUAL(after.batches - before.batches, 1);
        REQUIRE_EQUAL(after.batch_shares - before.batch_shares, parts);
        REQUIRE(parts < 8 ||
                after.batch_path - before.batch_path < after.batch_steps - before.batch_steps);
        account_for_one_batch(pops, count - pops);
        REQUIRE_OK(omshm_check(om));
        require_holds_the_rest(om);
    }
    require_no_queue_leak(om);
    omshm_close(om);
}
END_TEST

START_TEST(clients_that_have_not_begun_hold_no_one_up)
{
    unsigned pops = _i == POPS ? 20 : _i == PUSHES ? 0 : 10;
    om = create_queues(fresh_name(), 0);
    open_with(2000);
    pile_up(pops, 20 - pops);
    actors_finish(&combiner, 1);
    REQUIRE_OK(omshm_queue_push(om, queue, 200000, ~UINT64_C(200000)));
    actors_finish(clients, 20);
    account_for_one_batch(pops, 20 - pops);
    held[held_count++] = 200000;
    REQUIRE_EQUAL(stats_of(om).batch_shares, 0);
    require_holds_the_rest(om);
    omshm_close(om);
}
END_TEST

/* The combiner then leaves the batch unfinished, and so may the client. */
START_TEST(a_client_that_has_begun_is_named_and_a_snapshot_finishes_its_batch)
{
    const char *name = fresh_name();
    unsigned pops = _i == POPS ? 20 : _i == PUSHES ? 0 : 10;
    om = create_queues(name, 0);
    open_with(2000);
    pile_up(pops, 20 - pops);
    const struct batch_part *first = &batch()->parts[pops != 0 ? pops - 1 : 0];
    while (lock_owner((uint32_t)first->claim) == 0)
        actor_step(&clients[0], 1);
    actor_step(&clients[0], 1);
    actors_finish(&combiner, 1);
    omshm *hasty = attach_with_timeout(name, 5);
    REQUIRE_STATUS(omshm_queue_pop(hasty, queue, 0, NULL), OMSHM_ETIMEDOUT);
    REQUIRE_MESSAGE("a part of a queue's batch");
    omshm_close(hasty);
    actors_finish(clients, 1);
    actors_finish(&clients[1], 19);
    account_for_one_batch(pops, 20 - pops);
    REQUIRE(is_running());
    REQUIRE_OK(omshm_check(om));
    omshm *copy = restored_soundly(saved(om));
    require_holds_the_rest(copy);
    omshm_close(copy);
    require_holds_the_rest(om);
    omshm_close(om);
}
END_TEST

/* The least nodes are then among the last, and some pops find none. */
START_TEST(a_crowd_on_a_short_queue_loses_nothing)
{
    om = create_queues(fresh_name(), 0);
    for (unsigned round = 0; round < 60 / setting("OMSHM_TEST_SLOWDOWN", 1); round++) {
        unsigned pops = (unsigned)random_below(BATCH_MOST);
        unsigned pushes = (unsigned)random_below(random_below(2) == 0 ? 4 : BATCH_MOST);
        open_with(1 + random_below(random_below(2) == 0 ? 10 : 150));
        pile_up(pops, pushes);
        actor_step(&combiner, UINT64_MAX);
        actors_finish(&combiner, 1);
        actors_finish(clients, pops + pushes);
        size_t at_first = held_count;
        for (unsigned i = pops; i < pops + pushes; i++)
            held[held_count++] = clients[i].element.priority;
        for (unsigned i = 0; i < pops; i++) {
            size_t at = 0;
            if (clients[i].status == OMSHM_EEMPTY && at_first < pops)
                continue;
            REQUIRE_OK(clients[i].status);
            while (at < held_count && held[at] != clients[i].element.priority)
                at++;
            REQUIRE(at < held_count);
            held[at] = held[--held_count];
        }
        REQUIRE_OK(omshm_check(om));
        require_holds_the_rest(om);
    }
    require_no_queue_leak(om);
    omshm_close(om);
}
END_TEST

static omshm_queue second_queue;
static _Atomic uint64_t *handled;

static void push_from_a_handler(int signal)
{
    (void)signal;
    int status = omshm_queue_push(om, second_queue, 7, 7);
    REQUIRE(status == OMSHM_ETIMEDOUT || status == OMSHM_EBUSY);
    ++*handled;
}

/* Both queues are held. The handler's push must not take the place of the waiting one. */
START_TEST(a_call_from_a_signal_handler_leaves_the_waiting_request_alone)
{
    const char *name = fresh_name();
    omshm *patient = create_queues(name, 0);
    om = attach_with_timeout(name, 300);
    handled = shared_memory(sizeof *handled);
    for (unsigned i = 0; i < 2; i++) {
        second_queue = queue;
        open_with(5);
        clients[i] = (struct actor){patient, actor_pop, .queue = queue};
        actor_enter(&clients[i], &lane()->station);
    }
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = push_from_a_handler}, NULL);
    pid_t waiter = start_child();
    if (waiter == 0) {
        REQUIRE_STATUS(omshm_queue_push(om, queue, 1, 1), OMSHM_ETIMEDOUT);
        await_value(handled, 1);
        _exit(0);
    }
    await_sleep(waiter);
    kill(waiter, SIGUSR1);
    join_child(waiter);
    actors_finish(clients, 2);
    REQUIRE(length_of(om, queue) == 4 && length_of(om, second_queue) == 4);
    omshm_close(om);
    omshm_close(patient);
}
END_TEST

START_TEST(a_claim_of_no_one_is_damage_and_no_endless_wait)
{
    om = create_queues(fresh_name(), 0);
    open_with(2000);
    pile_up(4, 0);
    batch()->parts[0].claim |= SLOT_LIMIT;
    om->header->era++;
    actors_finish(&combiner, 1);
    actors_finish(clients, 4);
    REQUIRE_STATUS(omshm_queue_pop(om, queue, 0, NULL), OMSHM_ECORRUPT);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 60 * (double)setting("OMSHM_TEST_SLOWDOWN", 1));
    keep_to_one_processor();
    tcase_add_loop_test(tests, the_clients_do_every_part_of_batches_of_2_to_64, POPS, MIXES);
    tcase_add_loop_test(tests, clients_that_have_not_begun_hold_no_one_up, POPS, MIXES);
    tcase_add_loop_test(tests, a_client_that_has_begun_is_named_and_a_snapshot_finishes_its_batch,
                        POPS, MIXES);
    tcase_add_test(tests, a_crowd_on_a_short_queue_loses_nothing);
    tcase_add_test(tests, a_call_from_a_signal_handler_leaves_the_waiting_request_alone);
    tcase_add_test(tests, a_claim_of_no_one_is_damage_and_no_endless_wait);
}
