/*
 * Turns the input's bytes into UTF-8, in one pass.
 *
 * A byte-order mark decides, then --encoding. Otherwise the text is UTF-8 or Windows-1252, which
 * agree on ASCII, so the choice waits for the first other character. Evidence for both is an error.
 */
#ifndef KVTOOL_DECODER_H
#define KVTOOL_DECODER_H

#include <iconv.h>

#include "formats/format.h"

enum decoding {
    DECODE_NOTHING, /* A dump: its bytes are data, not text. */
    DECODE_EITHER,  /* All ASCII so far. */
    DECODE_UTF8,
    DECODE_WINDOWS_1252, /* Windows-1252, by a guess. */
    DECODE_ICONV
};

struct decoder {
    const struct read_callbacks *source;
    char *storage;
    struct span raw; /* Read, and not yet decoded. */
    bool source_ended;

    enum decoding decoding;
    const char *encoding;
    iconv_t converter;           /* NULL until it is needed. */
    struct excerpt guessed_word; /* The first that was read as Windows-1252. */
    char failure[256];           /* Why there is no more text, if the input has not ended. */
};

/* The most that one step of decoding may produce. */
enum {
    DECODER_LEAST_ROOM = 32
};

void decoder_open(struct decoder *decoder, const struct read_options *options,
                  const struct read_callbacks *source);
void decoder_close(struct decoder *decoder);

/* Gives 0 at the end. All text before a fault is delivered first, so that its line is known. */
size_t decoder_read(struct decoder *decoder, char *text, size_t capacity);

#endif
