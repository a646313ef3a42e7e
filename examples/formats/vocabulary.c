#include "vocabulary.h"

#include <ctype.h>
#include <stdio.h>

static const char *const roles[2] = {
    " source src from origin parent predecessor sender caller follower ",
    " target dst dest to destination child successor receiver callee followee "};
static const char role_endings[] = "  id node nodeid vertex name "; /* the first is the empty one */
static const char vertex_words[] = " u v node vertex id before after task dependson dependency "
                                   "requires package person friend user follower followee "
                                   "neighbor neighbour ";
static const char attribute_words[] = " weight w cost length distance capacity value count score "
                                      "time timestamp date year type label relation rating amount ";
static const char index_words[] = "  index idx row edge edgeid eid no nr ";

size_t to_word(const char *name, char word[WORD_BYTES])
{
    size_t length = 1;
    word[0] = ' ';
    size_t left = trim_blanks(&name);
    for (; left > 0 && length < WORD_BYTES - 2; left--, name++)
        if (isalnum((unsigned char)*name) || (unsigned char)*name >= 0x80)
            word[length++] = (char)tolower((unsigned char)*name);
    memcpy(word + length, " ", 2);
    return length - 1;
}

static bool is_among(const char *name, const char *words)
{
    char word[WORD_BYTES];
    to_word(name, word);
    return strstr(words, word) != NULL;
}

/* As "source", "FromNodeId", or with `any_ending`, "from_station". */
static bool has_role(const char *name, unsigned end, bool any_ending)
{
    char word[WORD_BYTES];
    size_t length = to_word(name, word);
    trim_blanks(&name);
    for (size_t cut = 2; cut <= length; cut++) {
        char head[WORD_BYTES];
        snprintf(head, sizeof head, "%.*s ", (int)cut + 1, word);
        bool is_divided = strchr("_ .-", name[cut]) != NULL || isupper((unsigned char)name[cut]);
        if (strstr(roles[end], head) != NULL &&
            (is_among(word + cut + 1, role_endings) || (any_ending && is_divided)))
            return true;
    }
    return false;
}

bool find_roles(const struct row *row, bool any_ending, uint32_t columns[2])
{
    uint32_t found[2] = {0, 0};
    const char *name = row->fields;
    for (uint32_t i = 0; i < row->count; i++, name = field_after(name))
        for (unsigned end = 0; end < 2; end++)
            if (has_role(name, end, any_ending) && found[end]++ == 0)
                columns[end] = i;
    return any_ending ? found[0] == 1 && found[1] == 1 : found[0] != 0 && found[1] != 0;
}

bool is_pair(const char *first, const char *second, char stem[WORD_BYTES])
{
    char other[WORD_BYTES];
    size_t length = to_word(first, stem);
    if (length == 0 || to_word(second, other) != length || strncmp(stem, other, length) != 0 ||
        strchr(length == 1 ? "u" : "1a", stem[length]) == NULL || other[length] != stem[length] + 1)
        return false;
    memcpy(stem + length, length == 1 ? "u " : " ", length == 1 ? 3 : 2);
    return true;
}

bool find_pair(const struct row *row, bool of_any_word, uint32_t columns[2])
{
    char stem[WORD_BYTES];
    const char *name = row->fields;
    for (uint32_t i = 0; i + 1 < row->count; i++, name = field_after(name)) {
        if (is_pair(name, field_after(name), stem) &&
            (strstr(vertex_words, stem) != NULL || (of_any_word && strlen(stem) >= 5))) {
            columns[0] = i;
            columns[1] = i + 1;
            return true;
        }
    }
    return false;
}

bool is_vertex_word(const char *name)
{
    return is_among(name, vertex_words);
}

bool is_attribute_word(const char *name)
{
    return is_among(name, attribute_words);
}

bool is_index_word(const char *name)
{
    return is_among(name, index_words) || strncmp(name, "Unnamed: ", 9) == 0;
}

bool is_id_word(const char *name)
{
    char word[WORD_BYTES];
    size_t length = to_word(name, word);
    return length >= 2 && strcmp(word + length - 1, "id ") == 0;
}
