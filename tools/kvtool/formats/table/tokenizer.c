#include "formats/table/tokenizer.h"

#include <stdlib.h>
#include <string.h>

enum {
    STRICT = CSV_STRICT | CSV_STRICT_FINI,
    NEVER_IN_UTF8 = 0xff,
    LEAST_GROWTH = 4096
};

static int is_never_padding(unsigned char byte)
{
    (void)byte;
    return 0;
}

static int is_padding(unsigned char byte)
{
    return byte == ' ';
}

static void *reallocate(void *memory, size_t size)
{
    return allocated(realloc(memory, size));
}

void tokenizer_open(struct tokenizer *tokenizer, struct dialect dialect, cell_visitor *visit_cell,
                    row_visitor *end_row, void *context)
{
    *tokenizer =
        (struct tokenizer){.visit_cell = visit_cell, .end_row = end_row, .context = context};
    struct csv_parser *parser = &tokenizer->parser;
    csv_init(parser, STRICT);
    csv_set_delim(parser, (unsigned char)dialect.delimiter);
    csv_set_quote(parser, dialect.no_quotes ? NEVER_IN_UTF8 : '"');
    csv_set_space_func(parser, dialect.padded ? is_padding : is_never_padding);
    csv_set_realloc_func(parser, reallocate);
}

void tokenizer_close(struct tokenizer *tokenizer)
{
    csv_free(&tokenizer->parser);
}

static void on_cell(void *data, size_t size, void *context)
{
    struct tokenizer *tokenizer = context;
    const struct span cell = {data != NULL ? data : "", size};
    const bool blank = (tokenizer->in_quotes ? cell : span_trim(cell)).size == 0;
    tokenizer->visit_cell(tokenizer->context, cell, blank);
    tokenizer->in_quotes = false;
}

static void on_row(int ending, void *context)
{
    (void)ending;
    const struct tokenizer *tokenizer = context;
    tokenizer->end_row(tokenizer->context);
}

static bool parse(struct tokenizer *tokenizer, const char *text, size_t size, bool strict)
{
    struct csv_parser *parser = &tokenizer->parser;
    csv_set_opts(parser, strict ? STRICT : 0);
    /* libcsv grows a cell by a fixed step, which would take quadratic time for a large one. */
    csv_set_blk_size(parser, csv_get_buffer_size(parser) / 2 + LEAST_GROWTH);
    return size == 0 || csv_parse(parser, text, size, on_cell, on_row, tokenizer) == size;
}

/* libcsv is strict about all quotes or about none, so each is fed alone, in the mode it needs. */
bool tokenizer_feed(struct tokenizer *tokenizer, struct span text)
{
    for (;;) {
        const char *quote = memchr(text.data, '"', text.size);
        const size_t plain = quote != NULL ? (size_t)(quote - text.data) : text.size;
        if (!parse(tokenizer, text.data, plain, true))
            return false;
        if (quote == NULL)
            return true;
        if (!parse(tokenizer, quote, 1, tokenizer->in_quotes))
            return false;
        tokenizer->in_quotes = tokenizer->parser.quoted != 0;
        text = span_after(text, plain + 1);
    }
}

bool tokenizer_finish(struct tokenizer *tokenizer)
{
    csv_set_opts(&tokenizer->parser, STRICT);
    return csv_fini(&tokenizer->parser, on_cell, on_row, tokenizer) == 0;
}

size_t tokenizer_pending(const struct tokenizer *tokenizer)
{
    return tokenizer->parser.entry_pos;
}
