#include "heap/classes.h"

#define RECIPROCAL(size)     (UINT64_MAX / (size) + 2)
#define BLOCKS(size, length) (SUPERBLOCK_SIZE * (length) / (size))
#define CLASS(size, length)                                                                        \
    {                                                                                              \
        RECIPROCAL(size), BLOCKS(size, length) * (size)*RECIPROCAL(size), size,                    \
            BLOCKS(size, length), length                                                           \
    }

/* A span is longer than one superblock where the unused end of one would waste too much. */
const struct size_class ralloc_classes[CLASS_END] = {
    {0},
    CLASS(8, 1),
    CLASS(16, 1),
    CLASS(24, 1),
    CLASS(32, 1),
    CLASS(40, 1),
    CLASS(48, 1),
    CLASS(56, 1),
    CLASS(64, 1),
    CLASS(80, 1),
    CLASS(96, 1),
    CLASS(112, 1),
    CLASS(128, 1),
    CLASS(160, 1),
    CLASS(192, 1),
    CLASS(224, 1),
    CLASS(256, 1),
    CLASS(320, 1),
    CLASS(384, 1),
    CLASS(448, 1),
    CLASS(512, 1),
    CLASS(640, 1),
    CLASS(768, 1),
    CLASS(896, 1),
    CLASS(1024, 1),
    CLASS(1280, 1),
    CLASS(1536, 1),
    CLASS(1792, 1),
    CLASS(2048, 1),
    CLASS(2560, 1),
    CLASS(3072, 1),
    CLASS(3584, 1),
    CLASS(4096, 1),
    CLASS(5120, 2),
    CLASS(6144, 1),
    CLASS(7168, 1),
    CLASS(8192, 1),
    CLASS(10240, 3),
    CLASS(12288, 1),
    CLASS(14336, 2),
    CLASS(16384, 1),
    CLASS(20480, 5),
    CLASS(24576, 3),
    CLASS(28672, 4),
    CLASS(32768, 1),
    CLASS(40960, 5),
    CLASS(49152, 3),
    CLASS(57344, 7),
    CLASS(65536, 1),
    CLASS(81920, 5),
    CLASS(98304, 3),
    CLASS(114688, 7),
    CLASS(131072, 2),
    CLASS(163840, 5),
    CLASS(196608, 3),
    CLASS(229376, 7),
    /* No size leads to these, so ordinary blocks never settle in the reserve. */
    CLASS(128, 1),
    CLASS(1024, 1),
    CLASS(4096, 1),
    CLASS(1088, 1),
};

const uint8_t ralloc_class_by_words[LARGEST_LOOKUP / 8 + 1] = {
    1,  1,  2,  3,  4,  5,  6,  7,  8,  9,  9,  10, 10, 11, 11, 12, 12, 13, 13, 13, 13, 14,
    14, 14, 14, 15, 15, 15, 15, 16, 16, 16, 16, 17, 17, 17, 17, 17, 17, 17, 17, 18, 18, 18,
    18, 18, 18, 18, 18, 19, 19, 19, 19, 19, 19, 19, 19, 20, 20, 20, 20, 20, 20, 20, 20, 21,
    21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 22, 22, 22, 22, 22, 22, 22,
    22, 22, 22, 22, 22, 22, 22, 22, 22, 23, 23, 23, 23, 23, 23, 23, 23, 23, 23, 23, 23, 23,
    23, 23, 23, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24,
};
