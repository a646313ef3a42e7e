/* The stored segments in tests/fixtures. */
#ifndef TESTS_FIXTURE_H
#define TESTS_FIXTURE_H

#include "image.h"

#include <stdio.h>
#include <stdlib.h>

/* `name` lacks the ".segment.gz". It aborts on failure, as the fuzzers use it too. */
static inline struct image fixture_load(const char *name)
{
    const size_t most = 16U << 20;
    char command[4096];
    snprintf(command, sizeof command, "gzip -dc '%s/%s.segment.gz'", OMSHM_FIXTURES, name);
    struct image image = {.bytes = malloc(most)};
    FILE *gzip = popen(command, "r"); /* NOLINT(cert-env33-c) */
    if (image.bytes == NULL || gzip == NULL ||
        (image.size = fread(image.bytes, 1, most, gzip)) == most || pclose(gzip) != 0)
        abort();
    return image;
}

#endif
