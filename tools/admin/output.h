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

enum part { PART_DATA, PART_KEY, PART_VALUE, PART_HANDLE, PART_ALL, PART_VALUE_AND_DATA };

/* The data, unless --print names another part. */
enum part part_from(const struct cli_args *args);

/* The first four columns of a dump, without a line end. */
void print_columns(FILE *file, const omshm_record *record);

/* `file` is standard output, or is bound for it. */
void print_part(FILE *file, const omshm_record *record, enum part part);

/* For a command that takes what it prints: it dies if standard output is closed. */
void expect_output(void);

/* Unlike stdio, these give up on a full pipe when a signal comes. They return 0 or an errno. */
int write_whole(int fd, const char *bytes, size_t size);
int print_whole(const omshm_record *record, enum part part);

#endif
