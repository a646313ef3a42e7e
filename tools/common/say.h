/* Messages to standard error, and ending a program with the right exit status. */
#ifndef TOOLS_SAY_H
#define TOOLS_SAY_H

#include <stddef.h>

enum { EXIT_USAGE = 2 };

/* Begins every message. */
extern const char *program_name;

/*
 * Writes one line. Control characters and invalid UTF-8 come out as \xNN, so whatever a user's
 * file or argument holds, a terminal shows it as text.
 */
void say(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The bytes of the printable character that `text` begins with, or 0. A zero byte ends `text`. */
size_t printable_bytes(const unsigned char *text);

/* A copy that is escaped in the same way, and so is valid UTF-8. The caller frees it. */
char *escaped(const char *text);

/* A quote to show around a text that begins or ends with a space, or looks quoted; else "". */
const char *quote_for(const char *text);

/* To standard output: escaped and quoted so for a terminal, and otherwise as it is. */
void print_text(const char *text);

/* Says that, and exits with 1. */
_Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Dies with the library's message unless `status` is OMSHM_OK. */
void must(int status);

/* realloc() for an array, or death. */
void *resized(void *array, size_t count, size_t size) __attribute__((returns_nonnull));

/* calloc(), or death. */
void *allocated(size_t count, size_t size) __attribute__((returns_nonnull));

/* strdup(), or death. */
char *copy_of_text(const char *text) __attribute__((returns_nonnull));

/* Dies if anything written to standard output did not arrive. */
void flush_output(void);

#endif
