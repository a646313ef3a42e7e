/* Converts the wrecks that wreck_sender.c names on standard input. release/run joins the two. */
#include "contents.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void require_same(const char *found, const char *expected)
{
    size_t same = 0;
    while (found[same] != '\0' && found[same] == expected[same])
        same++;
    size_t from = same - (same < 40 ? same : 40);
    REQUIRE_THAT(found[same] == expected[same], "it has '%.100s' where the release found '%.100s'",
                 found + from, expected + from);
}

START_TEST(each_wreck_is_converted_to_what_its_release_repairs_it_to)
{
    fcntl(STDIN_FILENO, F_SETPIPE_SZ, 4096); /* so that few wrecks wait in memory */
    uint64_t wrecks = 0;
    char *expected = NULL;
    size_t room = 0;
    for (char name[100]; scanf("%99s", name) == 1 && getchar() == '\n'; wrecks++) {
        REQUIRE(getline(&expected, &room, stdin) > 0);
        omshm *om = attach(name, 0);
        REQUIRE_OK(omshm_unlink(name));
        REQUIRE_OK(omshm_check(om));
        char *found = contents_of(om);
        require_same(found, expected);
        free(found);
        omshm_close(om);
    }
    free(expected);
    printf("%lu wrecks converted\n", wrecks);
    fflush(stdout);
    REQUIRE(wrecks >= 100);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 3600);
    tcase_add_test(tests, each_wreck_is_converted_to_what_its_release_repairs_it_to);
}
