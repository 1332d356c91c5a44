#include "formats/decoder.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

enum {
    STORAGE_SIZE = 64 << 10,
    LONGEST_CHARACTER = 4,
    LONGEST_SIGNATURE = 8
};

#define WINDOWS_1252 "Windows-1252"

PRINTF_LIKE(2) static void fail(struct decoder *decoder, const char *format, ...)
{
    if (decoder->failure[0] != '\0')
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(decoder->failure, sizeof decoder->failure, format, arguments);
    va_end(arguments);
}

/* Reads until `count` bytes wait to be decoded, or the source ends. */
static void want(struct decoder *decoder, size_t count)
{
    while (decoder->raw.size < count && !decoder->source_ended) {
        const size_t kept = decoder->raw.size;
        decoder->raw.data = memmove(decoder->storage, decoder->raw.data, kept);
        const ssize_t got = decoder->source->read(decoder->source->context, decoder->storage + kept,
                                                  STORAGE_SIZE - kept);
        if (got > 0)
            decoder->raw.size += (size_t)got;
        else
            decoder->source_ended = true;
        if (got < 0)
            fail(decoder, "cannot read: %s", strerror(errno));
    }
}

static iconv_t converter_from(const char *encoding)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    return converter == (iconv_t)-1 ? NULL : converter;
}

bool encoding_known(const char *name)
{
    iconv_t converter = name[0] != '\0' ? converter_from(name) : NULL;
    return converter != NULL && iconv_close(converter) == 0;
}

static void use_converter(struct decoder *decoder, enum decoding decoding, const char *encoding)
{
    decoder->decoding = decoding;
    decoder->encoding = encoding;
    decoder->converter = converter_from(encoding);
    if (decoder->converter == NULL)
        fail(decoder, "this system's iconv cannot convert from %s", encoding);
}

/* Removes a byte-order mark, and gives its encoding. */
static const char *take_bom(struct span *raw)
{
    static const struct {
        struct span mark;
        const char *encoding;
    } marks[] = {
        {{"\xef\xbb\xbf", 3}, "UTF-8"},    {{"\xff\xfe\0\0", 4}, "UTF-32LE"},
        {{"\0\0\xfe\xff", 4}, "UTF-32BE"}, {{"\xff\xfe", 2}, "UTF-16LE"},
        {{"\xfe\xff", 2}, "UTF-16BE"},
    };
    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        const struct span mark = marks[i].mark;
        if (raw->size >= mark.size && memcmp(raw->data, mark.data, mark.size) == 0) {
            *raw = span_after(*raw, mark.size);
            return marks[i].encoding;
        }
    }
    return NULL;
}

/* UTF-16 without a mark shows in its ASCII characters: every other byte is zero. */
static const char *unmarked_utf16(struct span raw)
{
    if (raw.size < 4)
        return NULL;
    const char *bytes = raw.data;
    if (bytes[0] != 0 && bytes[1] == 0 && bytes[2] != 0 && bytes[3] == 0)
        return "UTF-16LE";
    if (bytes[0] == 0 && bytes[1] != 0 && bytes[2] == 0 && bytes[3] != 0)
        return "UTF-16BE";
    return NULL;
}

static void refuse_containers(struct decoder *decoder)
{
    static const struct {
        const char *signature;
        const char *advice;
    } containers[] = {
        {"PK\x03\x04", "a workbook or a zip archive: save the sheet as CSV, or unpack it"},
        {"\xd0\xcf\x11\xe0", "an Excel workbook: save the sheet as CSV"},
        {"\x89ralloc\n", "a store: load the output of kvtool dump"},
        {"\x1f\x8b", "compressed: pipe it through zcat"},
        {"\x28\xb5\x2f\xfd", "compressed: pipe it through zstdcat"},
        {"\3757zXZ", "compressed: pipe it through xzcat"},
    };
    for (size_t i = 0; i < COUNT_OF(containers); i++) {
        if (span_starts(decoder->raw, containers[i].signature))
            fail(decoder, "this is %s", containers[i].advice);
    }
}

void decoder_open(struct decoder *decoder, const struct read_options *options,
                  const struct read_callbacks *source)
{
    char *storage = allocated(malloc(STORAGE_SIZE));
    *decoder = (struct decoder){.source = source, .storage = storage, .raw = {storage, 0}};
    want(decoder, LONGEST_SIGNATURE);
    refuse_containers(decoder);

    const char *encoding = take_bom(&decoder->raw);
    if (encoding == NULL)
        encoding = options->encoding != NULL ? options->encoding : unmarked_utf16(decoder->raw);

    if (encoding == NULL) {
        const bool dump = options->format == FORMAT_DUMP || (options->format == FORMAT_UNKNOWN &&
                                                             span_starts(decoder->raw, "VERSION="));
        decoder->decoding = dump ? DECODE_NOTHING : DECODE_EITHER;
    } else if (span_is_any_case(span_of(encoding), "UTF-8") ||
               span_is_any_case(span_of(encoding), "UTF8")) {
        decoder->decoding = DECODE_UTF8;
    } else {
        use_converter(decoder, DECODE_ICONV, encoding);
    }
}

void decoder_close(struct decoder *decoder)
{
    if (decoder->converter != NULL)
        iconv_close(decoder->converter);
    free(decoder->storage);
}

/* Converts as much of the next `count` raw bytes as fits. */
static size_t convert(struct decoder *decoder, size_t count, char *text, size_t capacity)
{
    char *in = decoder->storage + (decoder->raw.data - decoder->storage);
    size_t in_left = count;
    char *out = text;
    size_t room = capacity;
    const bool stopped = iconv(decoder->converter, &in, &in_left, &out, &room) == (size_t)-1;
    const int cause = stopped && in_left == count ? errno : 0;
    decoder->raw = span_after(decoder->raw, count - in_left);

    /* From UCS-4, and from UTF-8 by its other names, iconv passes codes that Unicode lacks. */
    const size_t valid = utf8_valid_size((struct span){text, capacity - room});
    if (valid < capacity - room)
        fail(decoder,
             "a character in this %s is beyond Unicode; mend it, or name the encoding with "
             "--encoding",
             decoder->encoding);
    else if (cause == EINVAL && !decoder->source_ended)
        want(decoder, count + 1);
    else if (cause == EINVAL)
        fail(decoder, "the input is cut off in the middle of a %s character", decoder->encoding);
    else if (cause != 0)
        fail(decoder, "byte 0x%02x is not %s; name the encoding with --encoding",
             (uint8_t)decoder->raw.data[0], decoder->encoding);
    return valid;
}

/* Whether all that is left is the start of a UTF-8 character. A last lone byte is more likely a
 * Western letter, unless it is one of the two that start those letters in UTF-8. */
static bool ends_in_cut_utf8(const struct decoder *decoder)
{
    const struct span rest = decoder->raw;
    const uint8_t first = (uint8_t)rest.data[0];
    if (!decoder->source_ended || rest.size >= LONGEST_CHARACTER ||
        (decoder->decoding == DECODE_EITHER && rest.size == 1 && first > 0xc3))
        return false;
    char whole[LONGEST_CHARACTER];
    memset(whole, first == 0xed || first == 0xf4 ? 0x80 : 0xa0, sizeof whole);
    memcpy(whole, rest.data, rest.size);
    return utf8_character((struct span){whole, sizeof whole}) > rest.size;
}

/* Western text forms UTF-8 by chance where a word ends in one of these letters (a sharp s, or an
 * E with an acute accent) before a no-break space or a closing quotation mark. */
static bool often_ends_a_word(char letter)
{
    return letter == '\xdf' || letter == '\xc9' || letter == '\xe9';
}

/* Decodes the next character, which is not ASCII. */
static size_t decode_character(struct decoder *decoder, char *text, size_t capacity)
{
    want(decoder, LONGEST_CHARACTER);
    const size_t size = utf8_character(decoder->raw);

    if (decoder->decoding == DECODE_WINDOWS_1252) {
        if (size == 0 || often_ends_a_word(decoder->raw.data[0]))
            return convert(decoder, 1, text, capacity);
        fail(decoder, "this is UTF-8, but earlier text is not; name the encoding with --encoding");
    } else if (size > 0) {
        decoder->decoding = DECODE_UTF8;
        memcpy(text, decoder->raw.data, size);
        decoder->raw = span_after(decoder->raw, size);
        return size;
    } else if (ends_in_cut_utf8(decoder)) {
        fail(decoder, "the input is cut off in the middle of a UTF-8 character");
    } else if (decoder->decoding == DECODE_UTF8) {
        fail(decoder, "byte 0x%02x is not UTF-8; mend it, or name the encoding with --encoding",
             (uint8_t)decoder->raw.data[0]);
    } else {
        use_converter(decoder, DECODE_WINDOWS_1252, WINDOWS_1252);
    }
    return 0;
}

static size_t copy_plain(struct decoder *decoder, char *text, size_t capacity)
{
    const size_t most = decoder->raw.size < capacity ? decoder->raw.size : capacity;
    size_t size = decoder->decoding == DECODE_NOTHING ? most : 0;
    while (size < most && (uint8_t)decoder->raw.data[size] < 0x80)
        size++;
    memcpy(text, decoder->raw.data, size);
    decoder->raw = span_after(decoder->raw, size);
    return size;
}

static bool in_word(char byte)
{
    return (uint8_t)byte >= 'A';
}

static struct excerpt word_around(struct span text, size_t at)
{
    size_t end = at;
    while (at > 0 && in_word(text.data[at - 1]))
        at--;
    while (end < text.size && in_word(text.data[end]))
        end++;
    return excerpt((struct span){text.data + at, end - at});
}

size_t decoder_read(struct decoder *decoder, char *text, size_t capacity)
{
    size_t size = 0;
    size_t guessed_at = 0;
    const bool guessed_before = decoder->decoding == DECODE_WINDOWS_1252;

    while (capacity - size >= DECODER_LEAST_ROOM) {
        if (size == 0 && decoder->failure[0] == '\0')
            want(decoder, 1); /* Never wait for a slow pipe with text in hand. */
        if (decoder->raw.size == 0 || decoder->failure[0] != '\0')
            break;
        if (decoder->decoding == DECODE_EITHER)
            guessed_at = size;

        if (decoder->decoding == DECODE_ICONV)
            size += convert(decoder, decoder->raw.size, text + size, capacity - size);
        else if (decoder->decoding == DECODE_NOTHING || (uint8_t)decoder->raw.data[0] < 0x80)
            size += copy_plain(decoder, text + size, capacity - size);
        else
            size += decode_character(decoder, text + size, capacity - size);
    }

    if (decoder->decoding == DECODE_WINDOWS_1252 && !guessed_before)
        decoder->guessed_word = word_around((struct span){text, size}, guessed_at);
    if (size == 0 && decoder->converter != NULL) {
        /* Some code pages hold a letter back, in case an accent follows. */
        size_t room = capacity;
        (void)iconv(decoder->converter, NULL, NULL, &text, &room);
        size = capacity - room;
    }
    return size;
}
