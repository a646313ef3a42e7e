/* Numbers, handles, keys and data on the command line. Wrong usage ends the program. */
#ifndef ADMIN_OPERANDS_H
#define ADMIN_OPERANDS_H

#include "cli.h"

#include <omshm/records.h>

#define HANDLES "A handle H is a number that insert or dump printed, or 'head' or 'tail'."

/* clang-format off */
#define ESCAPED_OPTION {"escaped", NULL, "arguments have the escapes of a dump, such as \\x00"}
#define FILE_OPTION {"file", "FILE", "take the data from this file"}
/* clang-format on */

uint64_t number_from(const char *what, const char *text);
omshm_item handle_from(const char *text);

unsigned flag_if(const struct cli_args *args, const char *option, unsigned flag);

/* From --wait and --timeout-ms. */
int timeout_from(const struct cli_args *args);

/* Valid until the next call. */
omshm_bytes key_from(const struct cli_args *args, const char *text);

/* This operand, or else all of --file or of standard input. Valid until the next call. */
omshm_bytes data_from(const struct cli_args *args, int operand);

#endif
