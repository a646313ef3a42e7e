/* Any bytes as printable text, and back. The escapes are \\, \t, \n, \r and \xNN. */
#ifndef ADMIN_ESCAPES_H
#define ADMIN_ESCAPES_H

#include <omshm/records.h>
#include <stdio.h>

/* The most characters that one byte becomes. */
#define ESCAPE_BYTES 4U

/* A zero byte must follow the bytes, as it does in an omshm_record. */
void print_escaped(FILE *file, omshm_bytes bytes);

/* The same into text. */
void escape_key(omshm_bytes key, char text[ESCAPE_BYTES * OMSHM_KEY_MAX + 1]);

/*
 * Decodes `text` into `room`, which may be `text` itself, and stops after `most` bytes. Returns
 * NULL, or what is wrong with the text.
 */
const char *unescape(const char *text, char *room, size_t most, omshm_bytes *bytes);

#endif
