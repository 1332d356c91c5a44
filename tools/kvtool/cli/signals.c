#include "cli/signals.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/text.h"

static atomic_int stop_signal;

/* A descriptor that can be neither read nor written. */
static int unusable_descriptor = -1;

/* A flag alone could be set just after it was tested, and leave us waiting on a silent pipe. */
static void request_stop(int number)
{
    const int saved = errno;
    int none = 0;
    atomic_compare_exchange_strong(&stop_signal, &none, number);
    dup2(unusable_descriptor, STDIN_FILENO);
    dup2(unusable_descriptor, STDOUT_FILENO);
    errno = saved;
}

void signals_start(void)
{
    /* This also fills any standard descriptor that was closed. Otherwise the store could be opened
     * as standard output, and be written over. */
    do
        unusable_descriptor = open("/", O_PATH | O_CLOEXEC);
    while (unusable_descriptor >= 0 && unusable_descriptor <= STDERR_FILENO);

    signal(SIGXFSZ, SIG_IGN); /* The write fails instead, and is reported. */

    static const int stops[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE};
    const struct sigaction action = {.sa_handler = request_stop, .sa_flags = (int)SA_RESETHAND};
    for (size_t i = 0; i < COUNT_OF(stops); i++) {
        struct sigaction inherited;
        if (sigaction(stops[i], NULL, &inherited) == 0 && inherited.sa_handler != SIG_IGN)
            sigaction(stops[i], &action, NULL);
    }
}

bool stop_requested(void)
{
    return stop_signal != 0;
}

void signals_finish(void)
{
    if (stop_requested())
        raise(stop_signal);
}
