/* Printing a record, or the part of it that --print names. */
#ifndef ADMIN_OUTPUT_H
#define ADMIN_OUTPUT_H

#include "cli.h"

#include <omshm/records.h>
#include <stdio.h>

/* clang-format off */
#define PRINT_OPTION {"print", "PART", "data, key, value, handle, or all as a line of a dump"}
/* clang-format on */

#define RAW_OUTPUT "Data and keys come out exactly, with no line end; only a terminal gets escapes."

enum part { PART_DATA, PART_KEY, PART_VALUE, PART_HANDLE, PART_ALL };

/* The data, unless --print names another part. */
enum part part_from(const struct cli_args *args);

/* `file` is standard output, or is bound for it. */
void print_part(FILE *file, const omshm_record *record, enum part part);

#endif
