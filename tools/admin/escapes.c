#include "escapes.h"

#include "say.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

static const char named_bytes[] = "\\\t\n\r";
static const char names[] = "\\tnr";

/* Readers of tables, load among them, drop the blanks around a cell and the quotes that open it. */
static bool is_fragile(const char *text, bool is_first, bool is_last)
{
    bool is_blank = *text == ' ' || strncmp(text, "\xc2\xa0", 2) == 0 ||
                    strncmp(text, "\xe2\x80\xaf", 3) == 0 || strncmp(text, "\xe3\x80\x80", 3) == 0;
    return (is_blank && (is_first || is_last)) || (*text == '"' && is_first);
}

static void print_escape(FILE *file, unsigned char byte)
{
    static const char digits[] = "0123456789abcdef";
    const char *named = byte != 0 ? strchr(named_bytes, byte) : NULL;
    putc_unlocked('\\', file);
    putc_unlocked(named != NULL ? names[named - named_bytes] : 'x', file);
    if (named == NULL) {
        putc_unlocked(digits[byte >> 4], file);
        putc_unlocked(digits[byte & 0xf], file);
    }
}

void print_escaped(FILE *file, omshm_bytes bytes)
{
    const char *text = bytes.data;
    for (size_t at = 0; at < bytes.size;) {
        size_t end = at + printable_bytes((const unsigned char *)text + at);
        bool is_last = end == bytes.size;
        if (end == at || text[at] == '\\' ||
            ((at == 0 || is_last) && is_fragile(text + at, at == 0, is_last)))
            print_escape(file, (unsigned char)text[at++]);
        else
            while (at < end)
                putc_unlocked(text[at++], file);
    }
}

/* `text` follows a backslash. Returns how much of it the escape takes, or 0 if it is none. */
static size_t read_escape(const char *text, char *byte)
{
    const char *name = *text != '\0' ? strchr(names, *text) : NULL;
    if (name != NULL) {
        *byte = named_bytes[name - names];
        return 1;
    }
    if (*text != 'x' || !isxdigit((unsigned char)text[1]) || !isxdigit((unsigned char)text[2]))
        return 0;
    *byte = (char)strtoul((const char[]){text[1], text[2], '\0'}, NULL, 16);
    return 3;
}

const char *unescape(const char *text, char *room, size_t most, omshm_bytes *bytes)
{
    size_t size = 0;
    while (*text != '\0' && size < most) {
        if (*text == '\\') {
            size_t length = read_escape(text + 1, &room[size++]);
            if (length == 0)
                return "has a backslash that begins none of \\\\, \\t, \\n, \\r and \\xNN";
            text += 1 + length;
            continue;
        }
        /* A file that was saved in another encoding would otherwise load as other bytes. */
        size_t length = printable_bytes((const unsigned char *)text);
        if (length == 0)
            return "has an invisible character, or a byte that is not UTF-8; write its bytes as "
                   "\\xNN";
        for (; length > 0 && size < most; length--)
            room[size++] = *text++;
    }
    *bytes = (omshm_bytes){room, size};
    return NULL;
}

void escape_key(omshm_bytes key, char text[ESCAPE_BYTES * OMSHM_KEY_MAX + 1])
{
    *text = '\0';
    FILE *file = fmemopen(text, ESCAPE_BYTES * OMSHM_KEY_MAX + 1, "w");
    if (file == NULL)
        die("there is not enough memory");
    print_escaped(file, key);
    fclose(file);
}
