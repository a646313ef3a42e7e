/*
 * One library dies at each store of each crash scene, and another repairs what it left. A storm
 * leaves it to chance which stores are hit.
 *
 * `run` builds this twice on the release's crash test, once with each library. The build that has
 * OMSHM_TEST_WRECKS writes the wrecks to that descriptor, and the other reads its standard input.
 */
#include "harness.h"

void add_crash_tests(TCase *tests);
#define add_tests add_crash_tests /* its scenes and helpers are wanted, and not its test */
#include "crash_test.c"           /* NOLINT(bugprone-suspicious-include) */
#undef add_tests

static void send(FILE *file, const void *bytes, size_t size)
{
    REQUIRE(fwrite(&size, sizeof size, 1, file) == 1 && fwrite(bytes, 1, size, file) == size);
}

/* False at the end of the input. The caller frees the image. */
static bool receive(struct image *image)
{
    if (fread(&image->size, sizeof image->size, 1, stdin) != 1)
        return false;
    image->bytes = zeroed(image->size, 1);
    REQUIRE(fread(image->bytes, 1, image->size, stdin) == image->size);
    return true;
}

START_TEST(each_death_is_sent_with_the_list_that_it_left)
{
    FILE *file = fdopen((int)setting("OMSHM_TEST_WRECKS", 0), "w");
    REQUIRE(file != NULL);
    scene_segment = fresh_name();
    acknowledged = shared_memory(sizeof *acknowledged);
    struct image opening = {0};
    struct image wreck = {0};
    for (scene = scenes; scene < scenes + scene_count; scene++) {
        rehearse(&opening);
        bool died = true;
        for (uint64_t nth = 1; died; nth++) {
            image_put(&opening, scene_segment);
            *acknowledged = 0;
            died = dies_at(nth, perform);
            const struct model *state = visible_state();
            image_take(&wreck, scene_segment);
            send(file, wreck.bytes, wreck.size);
            send(file, state->entries, state->count * sizeof *state->entries);
            REQUIRE(fflush(file) == 0);
        }
        REQUIRE_OK(omshm_unlink(scene_segment));
    }
    image_free(&opening);
    image_free(&wreck);
    REQUIRE(fclose(file) == 0);
}
END_TEST

START_TEST(the_other_librarys_deaths_are_read_and_repaired)
{
    const char *name = fresh_name();
    uint64_t repairs = 0;
    for (struct image wreck, entries; receive(&wreck); deaths++) {
        REQUIRE(receive(&entries) && entries.size <= sizeof model.entries);
        memcpy(model.entries, entries.bytes, entries.size);
        model.count = entries.size / sizeof *model.entries;
        image_put(&wreck, name);
        omshm *reader = attach(name, OMSHM_READONLY);
        require_shows(reader, &model);
        require_repaired(attach(name, 0), &model);
        repairs += stats_of(reader).recoveries;
        omshm_close(reader);
        image_free(&wreck);
        image_free(&entries);
    }
    printf("%lu wrecks, %lu of them with an update to repair\n", deaths, repairs);
    fflush(stdout);
    REQUIRE(repairs > 0);
}
END_TEST

void add_tests(TCase *tests)
{
    if (setting("OMSHM_TEST_WRECKS", 0) != 0)
        tcase_add_test(tests, each_death_is_sent_with_the_list_that_it_left);
    else
        tcase_add_test(tests, the_other_librarys_deaths_are_read_and_repaired);
}
