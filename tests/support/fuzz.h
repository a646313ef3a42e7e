/* What the libFuzzer targets share. */
#ifndef TESTS_FUZZ_H
#define TESTS_FUZZ_H

#include "image.h"

#include <omshm.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define INSIST(condition)                                                                    \
    ((condition) ? (void)0                                                                   \
                 : (fprintf(stderr, "line %d: %s; last message: %s\n", __LINE__, #condition, \
                            omshm_errmsg()),                                                 \
                    omshm_unlink(fuzz_name()), abort()))

static inline const char *fuzz_name(void)
{
    static char name[32];
    snprintf(name, sizeof name, "fuzz.%d", (int)getpid());
    return name;
}

static inline void remove_fuzz_segment(void)
{
    omshm_unlink(fuzz_name());
}

/* Whatever passes omshm_check() must take updates, and pass it again. */
static inline void exercise(omshm *om)
{
    omshm_item item = OMSHM_HEAD;
    for (uint64_t i = 0; i < 90; i++) {
        int status = i % 3 == 0 ? omshm_pop_front(om, 0, NULL)
                                : omshm_insert_before(om, OMSHM_TAIL, i, &item);
        INSIST(status == OMSHM_OK || status == OMSHM_EEMPTY || status == OMSHM_EFULL);
    }
    INSIST(omshm_check(om) == OMSHM_OK);
}

#endif
