/* The main() of every test program. */
#include "harness.h"

#include <stdlib.h>
#include <string.h>

#define WATCHDOG_SECONDS 300

int main(int argc, char **argv)
{
    (void)argc;
    harness_setup();
    const char *vectors = getenv("OMSHM_VECTORS");
    if (vectors != NULL && strcmp(vectors, omshm_vectors()) != 0)
        skip_all("this processor lacks the vectors in OMSHM_VECTORS");

    TCase *tests = tcase_create("all");
    tcase_set_timeout(tests, WATCHDOG_SECONDS + (double)setting("OMSHM_TEST_SECONDS", 0));
    add_tests(tests);
    Suite *suite = suite_create(basename(argv[0]));
    suite_add_tcase(suite, tests);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    remove_segments();
    return failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
