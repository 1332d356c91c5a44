# Loop devices, their counters and the page cache, for the benchmarks and for tests/disk.
add_library(disk_tools STATIC EXCLUDE_FROM_ALL loop.c page_cache.c program.c traffic.c)
target_include_directories(disk_tools PUBLIC ..)
rkv_warnings(disk_tools)
