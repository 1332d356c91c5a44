#include "kvtool/shell.h"

#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <rkv/rkv.h>

static struct test_path out_path;
static struct test_path err_path;

int enter_new_directory(void **state)
{
    (void)state;
    static unsigned tests;
    char text[8192];
    if (tests == 0) {
        snprintf(text, sizeof text, "%s:%s", dirname((char[]){KVTOOL}), getenv("PATH"));
        setenv("PATH", text, 1);
        setenv("SOURCE", SOURCE_DIRECTORY, 1);
        setenv("LC_ALL", "C", 1);
        setenv("TERM", "xterm", 1);
        unsetenv("TMPDIR");
        out_path = test_path("out");
        err_path = test_path("err");
    }
    snprintf(text, sizeof text, "test-%u", tests++);
    const struct test_path directory = test_path(text);
    return mkdir(directory.text, 0755) != 0 || chdir(directory.text) != 0;
}

pid_t shell_start(const char *script, int in, int out, int err)
{
    const pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        const int null = open("/dev/null", O_RDWR | O_CLOEXEC);
        dup2(in >= 0 ? in : null, STDIN_FILENO);
        dup2(out >= 0 ? out : null, STDOUT_FILENO);
        dup2(err >= 0 ? err : null, STDERR_FILENO);
        signal(SIGINT, SIG_DFL);
        signal(SIGPIPE, SIG_DFL);
        execlp("bash", "bash", "-e", "-o", "pipefail", "-c", script, NULL);
        _exit(127);
    }
    return child;
}

int shell_wait(pid_t child)
{
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

static const char *read_text(const char *path, uint8_t **text)
{
    size_t size = 0;
    free(*text);
    *text = file_read(path, &size);
    (*text)[size] = '\0';
    return (const char *)*text;
}

struct result shell(const char *script)
{
    static uint8_t *out_text;
    static uint8_t *err_text;
    const int out = open(out_path.text, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    const int err = open(err_path.text, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    assert_true(out >= 0 && err >= 0);
    const int status = shell_wait(shell_start(script, -1, out, err));
    close(out);
    close(err);
    return (struct result){status, read_text(out_path.text, &out_text),
                           read_text(err_path.text, &err_text)};
}

static void expect(const char *script, int status, const char *out, const char *message)
{
    const struct result got = shell(script);
    const bool one_line = strchr(got.err, '\n') == strrchr(got.err, '\n');
    const bool said = message == NULL ? got.err[0] == '\0' : strstr(got.err, message) != NULL;
    if (got.status != status || strcmp(got.out, out) != 0 || !said || (status != 0 && !one_line))
        fail_msg("%s\n  gave %d, [%.300s], [%.400s]\n  not  %d, [%s], [%s]", script, got.status,
                 got.out, got.err, status, out, message != NULL ? message : "");
}

void expect_output(const char *script, const char *out)
{
    expect(script, 0, out, NULL);
}

void expect_note(const char *script, const char *out, const char *note)
{
    expect(script, 0, out, note);
}

void expect_failure(const char *script, int status, const char *cause)
{
    expect(script, status, "", cause);
}

void expect_loads(const struct load_case *cases, size_t count)
{
    for (const struct load_case *load = cases; load < cases + count; load++) {
        char script[256];
        snprintf(script, sizeof script, "kvtool load s %s %s; kvtool scan s", load->name,
                 load->options);
        file_write(load->name, load->content, strlen(load->content));
        expect(script, load->records != NULL ? 0 : 3, load->records != NULL ? load->records : "",
               load->message);
        assert_int_equal(unlink("s") == 0, load->records != NULL);
    }
}

void skip_unless(const char *condition, const char *package)
{
    if (shell(condition).status != 0) {
        print_message("skipped: this needs %s\n", package);
        skip();
    }
}

void crash_after_writing(const char *path, uint32_t records)
{
    const pid_t child = fork();
    if (child == 0) {
        rkv_options options = RKV_OPTIONS_INIT;
        options.checkpoint_ms = 0;
        rkv_store *store = NULL;
        rkv_map *map = NULL;
        bool good = rkv_open(path, &options, &store) == RKV_OK &&
                    rkv_map_open(store, "default", RKV_SKIPLIST, &map) == RKV_OK;
        for (uint32_t key = 0; good && key < records; key++)
            good = rkv_put(map, &key, sizeof key, "value", 5) == RKV_OK;
        if (good)
            raise(SIGKILL);
        _exit(1);
    }
    assert_int_equal(shell_wait(child), 128 + SIGKILL);
}
