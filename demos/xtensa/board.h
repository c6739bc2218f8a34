/* What the examples need of QEMU's "sim" board. */
#ifndef LIBXMP_BOARD_H
#define LIBXMP_BOARD_H

#define BOARD_MAX_CORES 4

/* Puts a variable in the shared region at 0x60100000. It starts with any value. */
#define BOARD_SHARED __attribute__((section(".shared")))

/* How many cores are running. Their ids count from 0. */
extern const unsigned board_cores;

/* The program. Every core runs it, and QEMU exits with core 0's result. */
int core_main(unsigned core);

/* As printf(), for one line, with only %u and %s. */
void board_print(const char* format, ...) __attribute__((format(printf, 1, 2)));

/* Unless the condition holds, says so and stops all cores with status 1. */
#define CHECK(condition) ((condition) ? (void)0 : board_fail(__FILE__, __LINE__, #condition))
void board_fail(const char* file, int line, const char* condition) __attribute__((noreturn));

/* Leaves the host's processor to other cores for less than a second. */
void board_sleep(unsigned microseconds);

/* A core's private data. It starts zeroed. */
struct board_private {
    unsigned polls;
};
struct board_private* board_private(void);

#endif
