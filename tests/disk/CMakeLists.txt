# These run on real file systems, on loop devices. Without root they skip.
add_library(disk_fixture STATIC fixture.c)
target_link_libraries(disk_fixture PUBLIC disk_tools rkv_static test_support)
rkv_warnings(disk_fixture)

rkv_test(disk_cuts SOURCES cuts.c history.c writer.c LIBRARIES disk_fixture test_processes)
rkv_warnings(test_disk_cuts)

rkv_test(disk_costs SOURCES costs.c LIBRARIES disk_fixture test_processes)
rkv_warnings(test_disk_costs)
