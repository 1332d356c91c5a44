# Runs NAME.sh with the paths of the examples that follow.
function(example_test name)
    foreach(example ${ARGN})
        rkv_runnable(example_${example} program)
        list(APPEND programs ${program})
    endforeach()
    add_test(NAME example_${name} COMMAND sh ${CMAKE_CURRENT_SOURCE_DIR}/${name}.sh ${programs})
endfunction()

example_test(stack stack)
example_test(store hello transfer range)
example_test(queue enqueue worker)

# Builds the program that the README shows, and runs it twice on one file.
set(readme ${PROJECT_SOURCE_DIR}/README.md)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${readme})
file(READ ${readme} text)
if(NOT text MATCHES "```c\n([^`]*)```")
    message(FATAL_ERROR "The README shows no C program")
endif()
file(CONFIGURE OUTPUT program.c CONTENT "${CMAKE_MATCH_1}" @ONLY)

add_executable(readme_program ${CMAKE_CURRENT_BINARY_DIR}/program.c)
target_link_libraries(readme_program PRIVATE rkv::rkv)
rkv_warnings(readme_program)
rkv_runnable(readme_program program)
add_test(NAME readme COMMAND sh -c "rm -f fruit.rkv && \"$0\" && \"$0\"" ${program})
set_tests_properties(readme PROPERTIES PASS_REGULAR_EXPRESSION "^pear is ripe\npear is ripe\n$")
