#include "operands.h"

#include "escapes.h"
#include "number.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

uint64_t number_from(const char *what, const char *text)
{
    uint64_t number;
    const char *fault = parse_value(text, &number);
    if (fault != NULL)
        cli_misuse("the %s '%s' %s", what, text, fault);
    return number;
}

omshm_item handle_from(const char *text)
{
    return strcasecmp(text, "head") == 0   ? OMSHM_HEAD
           : strcasecmp(text, "tail") == 0 ? OMSHM_TAIL
                                           : number_from("handle", text);
}

/* `room` has `most` + 1 bytes. */
static omshm_bytes bytes_from(const struct cli_args *args, const char *what, const char *text,
                              char *room, size_t most)
{
    omshm_bytes bytes = {text, strlen(text)};
    if (cli_text(args, "escaped") != NULL) {
        const char *fault = unescape(text, room, most + 1, &bytes);
        if (fault != NULL)
            cli_misuse("the %s '%.100s' %s", what, text, fault);
    }
    if (bytes.size > most)
        cli_misuse("the %s is longer than the limit of %zu bytes", what, most);
    return bytes;
}

unsigned flag_if(const struct cli_args *args, const char *option, unsigned flag)
{
    return cli_text(args, option) != NULL ? flag : 0;
}

int timeout_from(const struct cli_args *args)
{
    return cli_text(args, "wait") != NULL && cli_text(args, "timeout-ms") == NULL
               ? -1
               : (int)cli_count(args, "timeout-ms", 0, INT_MAX, 0);
}

omshm_bytes key_from(const struct cli_args *args, const char *text)
{
    static char room[OMSHM_KEY_MAX + 1];
    if (*text == '\0')
        cli_misuse("the key is empty");
    return bytes_from(args, "key", text, room, OMSHM_KEY_MAX);
}

static omshm_bytes read_data(const char *path, char *room)
{
    bool is_standard = path == NULL || strcmp(path, "-") == 0;
    FILE *file = is_standard ? stdin : fopen(path, "rbe");
    if (file == NULL)
        die("cannot open '%s': %s", path, strerror(errno));
    if (is_standard && isatty(STDIN_FILENO))
        say("reading the data from the terminal; Ctrl-D ends it");
    size_t size = fread(room, 1, OMSHM_DATA_MAX + 1, file);
    if (ferror(file))
        die("cannot read the data: %s", strerror(errno));
    if (size > OMSHM_DATA_MAX)
        die("the data is longer than the limit of %u bytes", OMSHM_DATA_MAX);
    if (!is_standard)
        fclose(file);
    return (omshm_bytes){room, size};
}

omshm_bytes data_from(const struct cli_args *args, int operand)
{
    static char room[OMSHM_DATA_MAX + 1];
    if (args->count <= operand)
        return read_data(cli_text(args, "file"), room);
    if (cli_text(args, "file") != NULL)
        cli_misuse("DATA and --file exclude each other");
    return bytes_from(args, "data", args->operands[operand], room, OMSHM_DATA_MAX);
}
