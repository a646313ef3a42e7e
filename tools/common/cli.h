/* The command line of every program: commands, options, operands, --help and --version. */
#ifndef TOOLS_CLI_H
#define TOOLS_CLI_H

#include "say.h"

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

#define CLI_OPTIONS 14
#define CLI_ANY INT_MAX

struct cli_option {
    const char *name;  /* without the dashes */
    const char *value; /* what help calls its value, or NULL if it takes none */
    const char *help;
};

struct cli_args;

struct cli_command {
    const char *name; /* NULL in a program without commands */
    const char *operands;
    int least, most; /* operands */
    const char *summary;
    const char *details; /* lines for --help, or NULL */
    struct cli_option options[CLI_OPTIONS];
    int (*run)(const struct cli_args *args); /* returns the exit status */
};

struct cli_args {
    const struct cli_command *command;
    const char *values[CLI_OPTIONS];
    char **operands;
    int count;
};

struct cli_program {
    const char *name;
    const char *summary;
    const char *details;
    const struct cli_command *const *commands; /* ends with NULL */
};

/* main() for a program with commands, and for one without. */
int cli_main(const struct cli_program *program, int argc, char **argv);
int cli_main_single(const char *name, const struct cli_command *command, int argc, char **argv);

/* Says what is wrong and where help is, and exits with 2. */
_Noreturn void cli_misuse(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The option's value, "" for one that takes none, or NULL if it was not given. */
const char *cli_text(const struct cli_args *args, const char *option);

/* A count from `least` to `most`, or `otherwise` if the option was not given. */
uint64_t cli_count(const struct cli_args *args, const char *option, uint64_t least, uint64_t most,
                   uint64_t otherwise);

/* Like must(), but OMSHM_EINVAL is wrong usage. */
void cli_must(int status);

#endif
