/* Output, sleep and exit, by QEMU's semihosting. */
#include "board.h"

#include <stdarg.h>
#include <stdint.h>
#include <xmp/xmp.h>

enum { SIMCALL_EXIT = 1, SIMCALL_WRITE = 4, SIMCALL_SELECT = 29 };

/* start.S defines the first and calls the second. */
void board_simcall(int request, uintptr_t a, uintptr_t b, uintptr_t c);
void board_start(unsigned core, struct board_private* data);

static __attribute__((noreturn)) void stop_all(int status) {
    for (;;) {
        board_simcall(SIMCALL_EXIT, (uintptr_t)status, 0, 0);
    }
}

void board_start(unsigned core, struct board_private* data) {
    *data = (struct board_private){0};
    CHECK(board_cores >= 1 && board_cores <= BOARD_MAX_CORES);
    const int status = core_main(core);
    if (core == 0 || status != 0) {
        stop_all(status);
    }
    for (;;) {
        __asm__ volatile("waiti 0");
    }
}

void board_sleep(unsigned microseconds) {
    /* A select() on no file. */
    const uint32_t timeout[2] = {0, microseconds};
    board_simcall(SIMCALL_SELECT, 0, 0, (uintptr_t)timeout);
}

/* A line is written in one piece, so that cores do not mix their output. */
struct line {
    char text[200];
    unsigned length;
};

static void put(struct line* line, char c) {
    if (line->length < sizeof line->text - 1) {
        line->text[line->length++] = c;
    }
}

/* Debian's libgcc cannot divide: it leaves that to the ESP8266's ROM. */
static void put_number(struct line* line, unsigned number) {
    unsigned tens = 0;
    for (; number >= 10; number -= 10) {
        ++tens;
    }
    if (tens != 0) {
        put_number(line, tens);
    }
    put(line, (char)('0' + number));
}

void board_print(const char* format, ...) {
    struct line line;
    line.length = 0;
    va_list arguments;
    va_start(arguments, format);
    for (; *format != '\0'; ++format) {
        if (*format != '%') {
            put(&line, *format);
        } else if (*++format == 's') {
            for (const char* c = va_arg(arguments, const char*); *c != '\0'; ++c) {
                put(&line, *c);
            }
        } else {
            put_number(&line, va_arg(arguments, unsigned));
        }
    }
    va_end(arguments);
    line.text[line.length++] = '\n';
    board_simcall(SIMCALL_WRITE, 1, (uintptr_t)line.text, line.length);
}

void board_fail(const char* file, int line, const char* condition) {
    board_print("FAILED on core %u at %s:%u: %s", xmp_port_core_id(), file, (unsigned)line,
                condition);
    stop_all(1);
}
