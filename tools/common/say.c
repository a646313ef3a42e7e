#include "say.h"

#include "progress.h"

#include <errno.h>
#include <omshm.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MESSAGE_BYTES 2048
#define ESCAPED_BYTES (4 * MESSAGE_BYTES)

const char *program_name = "omshm";

/* Controls, and the marks that reorder a line or break it. */
static bool is_hidden(uint32_t code)
{
    return code < 0x20 || (code >= 0x7f && code < 0xa0) || (code >= 0x200b && code <= 0x200f) ||
           (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069) ||
           code == 0xfeff;
}

size_t printable_bytes(const unsigned char *text)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    size_t bytes = text[0] < 0x80 ? 1 : (size_t)__builtin_clz(~((uint32_t)text[0] << 24));
    if (text[0] >= 0x80 && (bytes < 2 || bytes > 4))
        return 0;
    uint32_t code = bytes == 1 ? text[0] : text[0] & (0x7fU >> bytes);
    for (size_t i = 1; i < bytes; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3fU);
    }
    bool valid = code >= least[bytes] && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
    return valid && !is_hidden(code) ? bytes : 0;
}

/* Escapes what fits in ESCAPED_BYTES, and moves *text past that. Returns the bytes written. */
static int escape(const char **text, char *shown)
{
    size_t length = 0;
    for (size_t bytes; **text != '\0' && length + 4 < ESCAPED_BYTES;
         *text += bytes != 0 ? bytes : 1) {
        bytes = printable_bytes((const unsigned char *)*text);
        memcpy(shown + length, *text, bytes);
        length += bytes != 0
                      ? bytes
                      : (size_t)snprintf(shown + length, 5, "\\x%02x", (unsigned char)**text);
    }
    return (int)length;
}

char *escaped(const char *text)
{
    char *shown = allocated(strlen(text) + 1, 4);
    for (char *end = shown; *text != '\0';)
        end += escape(&text, end);
    return shown;
}

const char *quote_for(const char *text)
{
    return *text == ' ' || *text == '"' || (*text != '\0' && strchr(text, '\0')[-1] == ' ') ? "\""
                                                                                            : "";
}

void print_text(const char *text)
{
    static int is_terminal = -1;
    if (is_terminal < 0)
        is_terminal = isatty(STDOUT_FILENO);
    char shown[ESCAPED_BYTES];
    const char *quote = is_terminal ? quote_for(text) : "";
    fputs(quote, stdout);
    while (is_terminal && *text != '\0')
        fwrite(shown, 1, (size_t)escape(&text, shown), stdout);
    fputs(text, stdout);
    fputs(quote, stdout);
}

__attribute__((format(printf, 1, 0))) static void say_list(const char *format, va_list arguments)
{
    char raw[MESSAGE_BYTES];
    char shown[ESCAPED_BYTES];
    vsnprintf(raw, sizeof raw, format, arguments);
    int length = escape(&(const char *){raw}, shown);
    progress_clear();
    fprintf(stderr, "%s: %.*s\n", program_name, length, shown);
}

void say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_list(format, arguments);
    va_end(arguments);
}

void die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_list(format, arguments);
    va_end(arguments);
    exit(EXIT_FAILURE);
}

void must(int status)
{
    if (status != OMSHM_OK)
        die("%s", omshm_errmsg());
}

static void *obtained(void *memory, size_t count, size_t size)
{
    if (memory == NULL)
        die("there is no memory for %zu elements of %zu bytes", count, size);
    return memory;
}

void *resized(void *array, size_t count, size_t size)
{
    return obtained(reallocarray(array, count != 0 ? count : 1, size), count, size);
}

void *allocated(size_t count, size_t size)
{
    return obtained(calloc(count != 0 ? count : 1, size), count, size);
}

char *copy_of_text(const char *text)
{
    size_t size = strlen(text) + 1;
    return memcpy(allocated(size, 1), text, size);
}

void flush_output(void)
{
    if (fflush(stdout) != 0 || ferror(stdout))
        die("cannot write to standard output: %s", strerror(errno));
}
