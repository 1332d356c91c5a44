#include "cli/streams.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/message.h"

static bool on_terminal;
static int write_error;

void streams_start(void)
{
    static char output[64 << 10];
    static char messages[BUFSIZ];
    on_terminal = isatty(STDOUT_FILENO);
    setvbuf(stdout, output, on_terminal ? _IOLBF : _IOFBF, sizeof output);
    setvbuf(stderr, messages, _IOLBF,
            sizeof messages); /* Parallel commands keep their lines whole. */
}

uint64_t stdin_size(void)
{
    struct stat input;
    if (fstat(STDIN_FILENO, &input) != 0 || !S_ISREG(input.st_mode))
        return 0;
    const off_t position = lseek(STDIN_FILENO, 0, SEEK_CUR);
    return position >= 0 && position < input.st_size ? (uint64_t)(input.st_size - position) : 0;
}

ssize_t stdin_read(char *bytes, size_t capacity)
{
    ssize_t got = 0;
    do
        got = read(STDIN_FILENO, bytes, capacity);
    while (got < 0 && errno == EINTR);
    return got;
}

bool stdout_is_terminal(void)
{
    return on_terminal;
}

bool stdout_is_file(void)
{
    struct stat output;
    return fstat(STDOUT_FILENO, &output) == 0 && S_ISREG(output.st_mode);
}

unsigned stdout_escapes(void)
{
    return on_terminal ? ESCAPE_SEPARATORS | ESCAPE_CONTROLS : ESCAPE_SEPARATORS;
}

bool stdout_good(void)
{
    if (write_error == 0 && ferror_unlocked(stdout))
        write_error = errno != 0 ? errno : EIO;
    return write_error == 0;
}

bool stdout_has_reader(void)
{
    struct pollfd output = {.fd = STDOUT_FILENO};
    if (poll(&output, 1, 0) <= 0 || (output.revents & (POLLERR | POLLHUP)) == 0)
        return true;
    write_error = EPIPE;
    raise(SIGPIPE);
    return false;
}

bool stdout_finish(void)
{
    if (stdout_good() && (fflush(stdout) != 0 || close(STDOUT_FILENO) != 0))
        write_error = errno;
    /* A reader that has gone away needs no telling. */
    if (write_error != 0 && write_error != EPIPE)
        complain("cannot write to standard output: %s", strerror(write_error));
    return write_error == 0;
}
