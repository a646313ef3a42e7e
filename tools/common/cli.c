#include "cli.h"

#include "number.h"
#include "progress.h"

#include <inttypes.h>
#include <omshm.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LEAST_WITH_UNITS 100000000U /* for a smaller limit, suggesting 10M would mislead */

static char invocation[64]; /* the program and its command */

void cli_misuse(const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    say("%s", text);
    fprintf(stderr, "Try '%s --help'.\n", invocation);
    exit(EXIT_USAGE);
}

void cli_must(int status)
{
    if (status == OMSHM_EINVAL)
        cli_misuse("%s", omshm_errmsg());
    must(status);
}

static int option_number(const struct cli_command *command, const char *name, size_t length)
{
    for (int i = 0; i < CLI_OPTIONS && command->options[i].name != NULL; i++)
        if (strlen(command->options[i].name) == length &&
            strncmp(command->options[i].name, name, length) == 0)
            return i;
    return -1;
}

const char *cli_text(const struct cli_args *args, const char *option)
{
    int number = option_number(args->command, option, strlen(option));
    return number >= 0 ? args->values[number] : NULL;
}

uint64_t cli_count(const struct cli_args *args, const char *option, uint64_t least, uint64_t most,
                   uint64_t otherwise)
{
    const char *text = cli_text(args, option);
    if (text == NULL)
        return otherwise;
    uint64_t count;
    const char *fault = parse_count(text, &count);
    if (fault != NULL && most < LEAST_WITH_UNITS)
        cli_misuse("--%s '%s' is not a plain number from %" PRIu64 " to %" PRIu64, option, text,
                   least, most);
    if (fault != NULL)
        cli_misuse("--%s '%s' %s", option, text, fault);
    if (count < least || count > most)
        cli_misuse("--%s is %s; it must be from %" PRIu64 " to %" PRIu64, option, text, least,
                   most);
    return count;
}

static void print_command_help(const struct cli_command *command)
{
    bool has_options = command->options[0].name != NULL;
    printf("Usage: %s%s%s%s\n\n%s.\n", invocation, has_options ? " [OPTION]..." : "",
           command->operands[0] != '\0' ? " " : "", command->operands, command->summary);
    if (command->details != NULL)
        printf("\n%s\n", command->details);
    printf("\nOptions:\n");
    for (int i = 0; i < CLI_OPTIONS && command->options[i].name != NULL; i++) {
        const struct cli_option *option = &command->options[i];
        char form[64];
        snprintf(form, sizeof form, "%s %s", option->name, option->value ? option->value : "");
        printf("  --%-23s %s\n", form, option->help);
    }
    printf("  --%-23s show this\n  --%-23s show the version\n", "help", "version");
}

static void print_program_help(const struct cli_program *program)
{
    printf("Usage: %s COMMAND [ARGUMENT]...\n\n%s.\n\nCommands:\n", program->name,
           program->summary);
    size_t width = 0;
    for (const struct cli_command *const *command = program->commands; *command; command++)
        width = strlen((*command)->name) > width ? strlen((*command)->name) : width;
    /* completion.bash knows a command by the two blanks after its name. */
    for (const struct cli_command *const *command = program->commands; *command; command++)
        printf("  %-*s  %s\n", (int)width, (*command)->name, (*command)->summary);
    printf("\n%s\n'%s COMMAND --help' describes a command.\n", program->details, program->name);
}

static bool is_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0;
}

static bool answered_version(const char *word)
{
    if (strcmp(word, "--version") != 0)
        return false;
    printf("%s %s\n", program_name, omshm_version());
    return true;
}

/* "-" is a file, and "-5" a number for the command to refuse in its own words. */
static bool is_option(const char *word)
{
    return word[0] == '-' && word[1] != '\0' && (word[1] < '0' || word[1] > '9');
}

/* Takes the option that begins `words`, and returns how many words that was. */
static int take_option(struct cli_args *args, char **words)
{
    const char *word = words[0];
    size_t length = strcspn(word, "=");
    int number = word[1] == '-' ? option_number(args->command, word + 2, length - 2) : -1;
    if (number < 0)
        cli_misuse("there is no option '%.*s'%s", (int)length, word,
                   strstr(args->command->operands, " -- ") != NULL ? "; put -- before the command"
                                                                   : "");
    const struct cli_option *option = &args->command->options[number];
    bool joined = word[length] == '=';
    if (args->values[number] != NULL && option->value != NULL)
        cli_misuse("--%s is given twice", option->name);
    if (option->value == NULL && joined)
        cli_misuse("--%s takes no value", option->name);
    if (option->value != NULL && !joined && words[1] == NULL)
        cli_misuse("--%s needs a value: %s", option->name, option->value);
    args->values[number] = option->value == NULL ? "" : joined ? word + length + 1 : words[1];
    return option->value != NULL && !joined ? 2 : 1;
}

static int run_command(const struct cli_command *command, char **words)
{
    for (char **word = words; *word != NULL && strcmp(*word, "--") != 0; word++) {
        if (is_help(*word))
            print_command_help(command);
        if (is_help(*word) || answered_version(*word))
            return EXIT_SUCCESS;
    }
    struct cli_args args = {.command = command, .operands = words};
    for (bool options_ended = false; *words != NULL;) {
        if (options_ended || !is_option(*words)) {
            args.operands[args.count++] = *words++;
        } else if (strcmp(*words, "--") == 0) {
            options_ended = true;
            words++;
        } else {
            words += take_option(&args, words);
        }
    }
    if (args.count < command->least)
        cli_misuse("an argument is missing: %s %s", invocation, command->operands);
    if (args.count > command->most)
        cli_misuse("'%s' is one argument too many", args.operands[command->most]);
    return command->run(&args);
}

static int finish(int status)
{
    progress_clear();
    flush_output();
    return status;
}

static void introduce(const char *name)
{
    program_name = name;
    snprintf(invocation, sizeof invocation, "%s", name);
}

int cli_main_single(const char *name, const struct cli_command *command, int argc, char **argv)
{
    introduce(name);
    return finish(run_command(command, argv + (argc > 0)));
}

int cli_main(const struct cli_program *program, int argc, char **argv)
{
    introduce(program->name);
    if (argc < 2)
        cli_misuse("a command is missing");
    bool wants_help = is_help(argv[1]) || strcmp(argv[1], "help") == 0;
    const char *name = wants_help && argc > 2 ? argv[2] : argv[1];
    for (const struct cli_command *const *command = program->commands; *command; command++) {
        if (strcmp((*command)->name, name) != 0)
            continue;
        snprintf(invocation, sizeof invocation, "%s %s", program->name, name);
        if (wants_help)
            print_command_help(*command);
        return finish(wants_help ? EXIT_SUCCESS : run_command(*command, argv + 2));
    }
    if (wants_help)
        print_program_help(program);
    else if (!answered_version(name))
        cli_misuse("there is no command '%s'", name);
    return finish(EXIT_SUCCESS);
}
