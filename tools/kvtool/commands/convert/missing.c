/* Stands in for convert where LMDB's header was not found. */
#include "cli/message.h"
#include "commands/commands.h"

exit_status run_convert(const struct arguments *arguments)
{
    (void)arguments;
    complain("this kvtool was built without LMDB; install liblmdb-dev and build it again");
    return EXIT_FAILED;
}
