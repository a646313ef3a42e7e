#include "decoder.h"

#include "say.h"

#include <errno.h>
#include <stdint.h>
#include <string.h>

static void read_more(struct decoder *decoder)
{
    if (!feof(decoder->file))
        decoder->held += fread(decoder->raw + decoder->held, 1, sizeof decoder->raw - decoder->held,
                               decoder->file);
    if (ferror(decoder->file))
        die("cannot read %s: %s", decoder->name, strerror(errno));
}

void decoder_begin(struct decoder *decoder, FILE *file, const char *name)
{
    static const struct {
        const char *bytes, *encoding;
        size_t length;
    } marks[] = {{"\xff\xfe\0\0", "UTF-32LE", 4},
                 {"\0\0\xfe\xff", "UTF-32BE", 4},
                 {"\xff\xfe", "UTF-16LE", 2},
                 {"\xfe\xff", "UTF-16BE", 2}};
    *decoder = (struct decoder){.file = file, .name = name};
    read_more(decoder);
    for (size_t i = 0; i < sizeof marks / sizeof marks[0] && decoder->encoding == NULL; i++)
        if (decoder->held >= marks[i].length &&
            memcmp(decoder->raw, marks[i].bytes, marks[i].length) == 0)
            decoder->encoding = marks[i].encoding;
    if (decoder->encoding != NULL &&
        (intptr_t)(decoder->converter = iconv_open("UTF-8", decoder->encoding)) == -1)
        die("%s is in %s, which this system's iconv cannot convert; save it as UTF-8", name,
            decoder->encoding);
}

/* What iconv() stops at is kept. If it is invalid or cut short, the next call yields no text. */
void decoder_refill(struct decoder *decoder)
{
    read_more(decoder);
    char *in = decoder->raw;
    char *out = decoder->text;
    if (decoder->encoding != NULL) {
        iconv(decoder->converter, &in, &decoder->held, &out, &(size_t){sizeof decoder->text});
        memmove(decoder->raw, in, decoder->held);
    } else {
        out = mempcpy(out, in, decoder->held);
        decoder->held = 0;
    }
    decoder->next = 0;
    decoder->end = (size_t)(out - decoder->text);
}

void decoder_end(struct decoder *decoder)
{
    if (decoder->encoding != NULL)
        iconv_close(decoder->converter);
}
