/* Reading the descriptors, and trusting nothing else. */
#include "heap/spans.h"

#include "file/paging.h"

ralloc_block ralloc_inspect(const ralloc_heap *heap, const void *address)
{
    const uint64_t offset = offset_of(&heap->file, address);
    const uint64_t length = length_of(&heap->file);
    if (offset >= length)
        return (ralloc_block){0};

    const struct identity found = identity_at(&heap->file, superblock_of(offset));
    uint64_t size = 0;
    if (found.kind < CLASS_END) {
        const struct size_class *class = &ralloc_classes[found.kind];
        if (starts_block(class, within_span(offset, found.extent)))
            size = class->size;
    } else if (found.kind == KIND_LARGE && offset % SUPERBLOCK_SIZE == 0) {
        size = bytes_in(found.extent);
    }
    return size != 0 && size <= length - offset ? (ralloc_block){size, found.salt}
                                                : (ralloc_block){0};
}

void ralloc_prefetch(const ralloc_heap *heap, const void *address, size_t size)
{
    const uint64_t offset = offset_of(&heap->file, address);
    if (offset >= known_length_of(&heap->file))
        return;
    for (size_t at = 0; at < size; at += 64)
        __builtin_prefetch((const uint8_t *)address + at);
    __builtin_prefetch(descriptor_at(&heap->file, superblock_of(offset)));
}

bool ralloc_is_salt(uint64_t word)
{
    return word == salt_from(word);
}

bool ralloc_is_free_block(const ralloc_span *span, const void *address)
{
    return is_link(peek(address), span->block.salt, (uintptr_t)address - (uintptr_t)span->start);
}

void ralloc_scan_spans(const ralloc_heap *heap, ralloc_span_visitor *visit, void *context)
{
    const struct heap_file *file = &heap->file;
    for (uint32_t first = FIRST_DATA; first < superblocks_in(file); first++) {
        const struct span span = span_at(file, first);
        if (span.length == 0)
            continue;

        ralloc_file_read_ahead(file, bytes_in(first), SCAN_READ_AHEAD);

        /* A power cut may have kept the head and lost a later descriptor. No block that starts
         * from there on was ever durable, and ralloc_mark() would not know it. */
        uint64_t count = span.blocks;
        if (span.kind != KIND_LARGE)
            count =
                least(count, (bytes_in(ralloc_span_described(file, &span)) - 1) / span.size + 1);

        const ralloc_span found = {superblock_at(file, first),
                                   bytes_in(first),
                                   count,
                                   {span.size, span.salt},
                                   length_of(file)};
        if (!visit(context, &found))
            return;
    }
}
