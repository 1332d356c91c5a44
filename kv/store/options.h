/* The caller's options. */
#ifndef KV_STORE_OPTIONS_H
#define KV_STORE_OPTIONS_H

#include <rkv/rkv.h>

/* Checks them, and fills in the defaults for NULL. */
rkv_status options_read(const rkv_options *given, rkv_options *options);

#endif
