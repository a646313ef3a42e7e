#include "input.h"

#include "decoder.h"
#include "progress.h"
#include "say.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

__attribute__((format(printf, 4, 0))) static void say_at(const struct input *input, uint64_t line,
                                                         const char *outcome, const char *format,
                                                         va_list arguments)
{
    char text[1024];
    vsnprintf(text, sizeof text, format, arguments);
    say("%s, line %" PRIu64 ": %s%s", input->name, line, text, outcome != NULL ? outcome : "");
}

void input_say(const struct input *input, uint64_t line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_at(input, line, NULL, format, arguments);
    va_end(arguments);
}

void input_die(const struct input *input, uint64_t line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_at(input, line, input->outcome, format, arguments);
    va_end(arguments);
    exit(EXIT_FAILURE);
}

/* In these first bytes a '?' stands for any. */
static void refuse_other_formats(const struct decoder *decoder)
{
    static const char *const formats[][2] = {
        {"\x1f\x8b", "is compressed with gzip; unpack it first, with gunzip"},
        {"\3757zXZ", "is compressed with xz; unpack it first, with unxz"},
        {"\x28\xb5\x2f\xfd", "is compressed with zstd; unpack it first, with unzstd"},
        {"?\x2a\x4d\x18", "is compressed with zstd; unpack it first, with unzstd"}, /* by pzstd */
        {"BZh?1AY&SY", "is compressed with bzip2; unpack it first, with bunzip2"},
        {"BZh?\x17rE8P", "is compressed with bzip2; unpack it first, with bunzip2"}, /* and empty */
        {"\x04\x22\x4d\x18", "is compressed with lz4; unpack it first, with unlz4"},
        {"PK\3\4", "is a spreadsheet or a zip archive; save or unpack it as plain text"},
        {"\x89omshm", "is a snapshot; 'omshm-admin restore' reads those"}};
    for (size_t i = 0; i < sizeof formats / sizeof formats[0]; i++) {
        const char *byte = formats[i][0];
        while (*byte != '\0' && (*byte == '?' || *byte == decoder->raw[byte - formats[i][0]]))
            byte++;
        if (*byte == '\0')
            die("%s %s", decoder->name, formats[i][1]);
    }
}

/* Returns the byte that ends the line. There is room for the longest. */
static int read_line(struct input *input, struct decoder *decoder, int byte, uint64_t line)
{
    size_t end = input->size + input->line_limit;
    for (; byte != '\n' && byte != '\r' && byte != DECODER_END; byte = decoder_get(decoder)) {
        if (byte == DECODER_BROKEN)
            input_die(input, line, "its %s is broken or cut short; save or copy the file again",
                      decoder->encoding);
        if (byte == 0)
            input_die(input, line,
                      "it has a zero byte, so the file is not text, or is UTF-16 or UTF-32 without "
                      "a byte-order mark; save it as UTF-8");
        if (input->size == end)
            input_die(input, line, "it is longer than the limit of %zu bytes", input->line_limit);
        input->text[input->size++] = (char)byte;
    }
    input->text[input->size++] = '\n';
    input->lines++;
    input->lacks_last_end = byte == DECODER_END;
    return byte;
}

static void read_lines(struct input *input, FILE *file, uint64_t skip, const char *mark,
                       size_t limit)
{
    struct decoder decoder;
    decoder_begin(&decoder, file, input->name);
    refuse_other_formats(&decoder);
    size_t room = 1;
    input->text = allocated(room, 1);
    int byte = decoder_get(&decoder);
    for (uint64_t line = 1; byte != DECODER_END; line++) {
        if (room - input->size < input->line_limit + 2)
            input->text = resized(input->text, room += room / 2 + input->line_limit + 2, 1);
        const char *text = input->text + input->size;
        bool had_return = read_line(input, &decoder, byte, line) == '\r';
        byte = decoder_get(&decoder);
        if (had_return && byte == '\n')
            byte = decoder_get(&decoder);
        input->text[input->size] = '\0';
        if (mark != NULL && input->marked_line == 0 && line > skip && line - skip <= TOP_ROWS &&
            strcasestr(text, mark) != NULL) {
            input->marked_line = line;
            input->line_limit = limit;
        }
        if (line <= skip) {
            input->start = input->size;
            input->skipped = line;
        }
        if (line % 65536 == 0)
            progress("Reading: %" PRIu64 " lines", line);
    }
    decoder_end(&decoder);
}

/* Excel's convention. A program that saves the file again may quote the line, or pad it. */
static void take_separator(struct input *input)
{
    const char *next = input->text;
    next += strncmp(next, BYTE_ORDER_MARK, 3) == 0 ? 3 : 0;
    input->start = input->skipped == 0 ? (size_t)(next - input->text) : input->start;
    next += *next == '"';
    if (strncasecmp(next, "sep=", 4) != 0 || strchr(",;:|^~ \t", next[4]) == NULL)
        return;
    const char *end = next + 5 + strspn(next + 5, (const char[]){'"', ' ', next[4], '\0'});
    if (*end != '\n')
        return;
    input->separator = next[4];
    if (input->skipped == 0) {
        input->start = (size_t)(end + 1 - input->text);
        input->skipped = 1;
    }
}

void input_read(struct input *input, const char *path, uint64_t skip)
{
    input_read_marked(input, path, skip, NULL, 0);
}

void input_read_marked(struct input *input, const char *path, uint64_t skip, const char *mark,
                       size_t limit)
{
    *input = (struct input){.line_limit = LINE_LIMIT};
    bool standard = path == NULL || strcmp(path, "-") == 0;
    FILE *file = standard ? stdin : fopen(path, "re");
    if (file == NULL)
        die("cannot open '%s': %s", path, strerror(errno));
    snprintf(input->name, sizeof input->name, standard ? "%s" : "'%s'",
             standard ? "standard input" : path);
    if (standard && isatty(STDIN_FILENO))
        say("reading from the terminal; Ctrl-D ends the input");
    read_lines(input, file, skip, mark, limit);
    if (!standard)
        fclose(file);
    take_separator(input);
}

void input_free(struct input *input)
{
    free(input->text);
    input->text = NULL;
}
