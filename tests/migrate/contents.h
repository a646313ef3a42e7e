/* All that a segment holds, as text. It compiles against each release, to compare them. */
#ifndef TESTS_CONTENTS_H
#define TESTS_CONTENTS_H

#include "harness.h"

/* It empties the priority queues. The caller frees the text, which is one line. */
char *contents_of(omshm *om);

#endif
