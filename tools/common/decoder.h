/* A text file's bytes: as UTF-8 after a byte-order mark of UTF-16 or UTF-32, else as they are. */
#ifndef TOOLS_DECODER_H
#define TOOLS_DECODER_H

#include <iconv.h>
#include <stdio.h>

enum { DECODER_END = -1, DECODER_BROKEN = -2 };

struct decoder {
    FILE *file;
    const char *name;
    const char *encoding; /* or NULL without such a mark */
    iconv_t converter;
    size_t held, next, end; /* bytes in `raw`; places in `text` */
    char raw[1 << 15];      /* at first, the start of the file */
    char text[1 << 15];
};

/* These two die on a read error. */
void decoder_begin(struct decoder *decoder, FILE *file, const char *name);
void decoder_refill(struct decoder *decoder);

/* Returns the next byte, DECODER_END or DECODER_BROKEN. */
static inline int decoder_get(struct decoder *decoder)
{
    if (decoder->next == decoder->end)
        decoder_refill(decoder);
    if (decoder->end == 0)
        return decoder->held == 0 ? DECODER_END : DECODER_BROKEN;
    return (unsigned char)decoder->text[decoder->next++];
}

void decoder_end(struct decoder *decoder);

#endif
