/*
 * Jansson's tree of a long array or object can take seventy times the room of its text. So the
 * containers inside a line's object are validated a part at a time, and each part is then dropped.
 */
#ifndef KVTOOL_CHUNKED_H
#define KVTOOL_CHUNKED_H

#include <jansson.h>

#include "base/buffer.h"

/* NULL if `text` is not JSON. */
json_t *json_parse(struct span text, json_error_t *error);

/* The same, but containers below the outermost may lack elements, and an error has no place. */
json_t *json_parse_chunked(struct span text, json_error_t *error);

#endif
