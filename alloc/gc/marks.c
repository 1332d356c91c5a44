#include "gc/marks.h"

#include "os/os.h"
#include "process/failure.h"

#include <errno.h>

static void lay_out(struct marks *marks)
{
    for (uint32_t at = FIRST_DATA; at < marks->superblocks; at++) {
        const struct span span = ralloc_span_around(marks->file, at);

        /* Beside running calls, a span may be carved after its head has been passed. */
        if (span.length == 0 || (at != span.first && marks->entries[span.first].kind != span.kind))
            continue;
        struct mark_entry *entry = &marks->entries[at];
        entry->kind = span.kind & 0xff;
        entry->distance = (at - span.first) & 0xffffff;
        if (at == span.first) {
            entry->word = (uint32_t)marks->word_count;
            marks->word_count += words_for(&span);
        } else {
            entry->word = marks->entries[span.first].word;
        }
    }
}

ralloc_status ralloc_marks_create(struct marks *marks, const struct heap_file *file)
{
    *marks = (struct marks){.file = file, .superblocks = superblocks_in(file), .word_count = 1};
    marks->entries = ralloc_os_pages(marks->superblocks * sizeof *marks->entries);
    if (marks->entries != NULL) {
        lay_out(marks);
        marks->words = ralloc_os_pages(marks->word_count * sizeof *marks->words);
    }
    return marks->words == NULL ? ralloc_fail_system(ENOMEM, file->path, "cannot mark the blocks")
                                : RALLOC_OK;
}

void ralloc_marks_destroy(struct marks *marks)
{
    ralloc_pages_free(marks->entries, marks->superblocks * sizeof *marks->entries);
    ralloc_pages_free((void *)marks->words, marks->word_count * sizeof *marks->words);
}

struct span ralloc_marked_span(const struct marks *marks, uint32_t first)
{
    const struct span span = span_at(marks->file, first);
    const _Atomic uint64_t *words = marks_of(marks, &span);
    for (uint32_t i = 0; words != NULL && i < words_for(&span); i++)
        if (peek(&words[i]) != 0)
            return span;
    return (struct span){0};
}
