/* Updates of every kind on a segment whose contents rise and fall, and a test of its copies. */
#ifndef TESTS_TIDES_H
#define TESTS_TIDES_H

#include "samples.h"

#define ALL_TIDES (OMSHM_RECORDS | OMSHM_QUEUES)

/* One random call or a few. It allows for other processes, and for a lack of memory. */
void stir(omshm *om, bool rises);

/* Reads a little, and requires that no record is torn. */
void read_tides(omshm *om);

/* Takes a whole copy, and requires that each of its bytes is the segment's at the instant. */
void require_exact_copy(omshm *om);

#endif
