/* The dump of a segment with records: a table with a header, and with keys and data escaped. */
#ifndef ADMIN_RECORD_TEXT_H
#define ADMIN_RECORD_TEXT_H

#include "escapes.h"
#include "summary.h"

/* Names that no other table has, so that load knows a dump by them. */
#define KEY_COLUMN "escaped_key"
#define DATA_COLUMN "escaped_data"

/* A dump has these too if any of its records has a time. */
#define DUE_COLUMN "due_utc"
#define EXPIRES_COLUMN "expires_utc"

#define RECORD_LINE_LIMIT (ESCAPE_BYTES * OMSHM_DATA_MAX + LINE_LIMIT)

/* These detach and return the exit status, or die. */
int dump_records(omshm *om);

/* The input has a marked line. It frees the input. */
int load_records(omshm *om, struct input *input, enum totals totals);

#endif
