/* libxmp's port to QEMU. The default core id, PRID, is right here. */
#include <xmp/xmp.h>

#include "board.h"

/* QEMU's de212 counts cycles at 40 MHz. The product wraps as the library expects. */
uint32_t xmp_port_clock_ns(void) {
    uint32_t cycles = 0;
    __asm__ volatile("rsr.ccount %0" : "=r"(cycles));
    return cycles * 25;
}

/* Emulated cores may outnumber the host's. One that has polled for long is probably keeping the
 * core that it waits for from running. A much shorter sleep would end before the host had switched.
 */
void xmp_port_pause(void) {
    if (++board_private()->polls % 256 == 0) {
        board_sleep(50);
    }
}
