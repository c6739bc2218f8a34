/* Firmware that knows where its memory is. It is linked with -no-pie. The argument names a mutant,
 * whose report must name the lines with that comment. */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <errno.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <xmp/check.h>

#include "firmware/chip.h"

#define SRAM ((volatile int*)0x38000000)

static const char* mutant;
static volatile int in_section __attribute__((section("shared"))) = 7;

XMP_WHOLE_PAGES(shared); /* NOLINT(bugprone-reserved-identifier) */

bool chosen(const char* word) {
    return strcmp(word, mutant) == 0;
}

static void send_by_field(char* buffer, const char* name) {
    const uint32_t field = (uint32_t)(uintptr_t)buffer;
    buffer[0] = 5; /* static stack heap large */
    UNLESS(name, xmp_cache_writeback(buffer, 1));
    sink = *(uint8_t*)xmp_cache_bypass((void*)(uintptr_t)field); /* static stack heap large */
    MUST(sink == 5 || chosen(name));
}

static void send_each(void) {
    static XMP_LINE_ALIGNED char in_static[XMP_CACHE_LINE];
    XMP_LINE_ALIGNED char on_stack[XMP_CACHE_LINE];
    char* small = malloc(100);
    char* large = malloc(10 << 20);
    send_by_field(in_static, "static");
    send_by_field(on_stack, "stack");
    send_by_field(small, "heap");
    send_by_field(large, "large");
    free(small);
    free(large);
}

volatile long sink;

int main(int argc, char** argv) {
    mutant = argc > 1 ? argv[1] : "";
    MUST(xmp_check_run_low(NULL) == EINVAL && xmp_check_register(NULL, 4, NULL) == EINVAL);
    MUST(xmp_check_run_low(send_each) == 0);

    xmp_segment* segment = NULL;
    char name[40];
    snprintf(name, sizeof name, "xmp-check-addresses-%d", getpid());
    MUST(xmp_segment_open(&segment, name, NULL) == 0 && xmp_segment_unlink(name) == 0);
    MUST(xmp_segment_data_at(segment, "sram", (void*)SRAM, 65536) == 0);
    MUST(xmp_segment_data_at(segment, "shared", __start_shared,
                             (size_t)(__stop_shared - __start_shared)) == 0);
    if (fork() == 0) {
        *SRAM = in_section; /* fixed */
        in_section = 8;     /* section */
        UNLESS("fixed", WRITE_BACK(*SRAM));
        UNLESS("section", WRITE_BACK(in_section));
        return 0;
    }
    wait(NULL);
    INVALIDATE(*SRAM);
    INVALIDATE(in_section);
    MUST(*SRAM == 7 || chosen("fixed"));        /* fixed */
    MUST(in_section == 8 || chosen("section")); /* section */
    return 0;
}
