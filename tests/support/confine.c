#include "confine.h"

#include "harness.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

bool write_text(const char *path, const char *text)
{
    FILE *file = fopen(path, "we");
    if (file == NULL)
        return false;
    fputs(text, file);
    return fclose(file) == 0;
}

bool isolate(void)
{
    char users[32];
    char groups[32];
    snprintf(users, sizeof users, "0 %u 1", (unsigned)geteuid());
    snprintf(groups, sizeof groups, "0 %u 1", (unsigned)getegid());
    return (unshare(CLONE_NEWNS) == 0 ||
            (unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0 && write_text("/proc/self/uid_map", users) &&
             write_text("/proc/self/setgroups", "deny") &&
             write_text("/proc/self/gid_map", groups))) &&
           mount("none", "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0;
}

bool mount_small_shm(void)
{
    return isolate() && mount("shm", "/dev/shm", "tmpfs", 0, "size=64m") == 0;
}

#define FILLER "/dev/shm/filler"

void fill_shm(void)
{
    struct stat file;
    int fd = open(FILLER, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    REQUIRE(fd >= 0 && fstat(fd, &file) == 0);
    for (off_t step = 1 << 22; step >= 4096; step /= 4)
        while (fallocate(fd, 0, file.st_size, step) == 0)
            file.st_size += step;
    close(fd);
}

void unfill_shm(void)
{
    REQUIRE(truncate(FILLER, 0) == 0);
}

void hide(const char *folder)
{
    REQUIRE(mount("none", folder, "tmpfs", 0, NULL) == 0);
}

/* Fails the call where the word at `offset` of its description is `value`. */
static void install_filter(long call, size_t offset, unsigned value, int error)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, (unsigned)call, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (unsigned)offset),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | (unsigned)error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    struct sock_fprog program = {COUNT_OF(steps), steps};
    REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
            prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
}

void forbid(long call, int error)
{
    install_filter(call, offsetof(struct seccomp_data, nr), (unsigned)call, error);
}

void forbid_with(long call, unsigned argument, unsigned value, int error)
{
    install_filter(call, offsetof(struct seccomp_data, args) + argument * sizeof(uint64_t), value,
                   error);
}

bool may_make_namespaces(void)
{
    int status = 0;
    if (fork() == 0)
        _exit(!mount_small_shm() || unshare(CLONE_NEWPID) != 0);
    return wait(&status) > 0 && status == 0;
}

void require_namespaces(void)
{
    if (!may_make_namespaces())
        skip_all("this process may not make namespaces");
}
