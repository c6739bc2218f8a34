// The port's hooks, for firmware that does not define its own. A core that lacks the register gets
// no default, so that the linker asks for the hook.
#include <xmp/xmp.h>

#include "backend/xtensa.hpp"

#if !defined(XCHAL_HAVE_PRID) || XCHAL_HAVE_PRID
[[gnu::weak]] uint16_t xmp_port_core_id() {
    uint32_t id = 0;
    __asm__ volatile("rsr.prid %0" : "=r"(id));
    return static_cast<uint16_t>(id);
}
#endif

#if !defined(XCHAL_HAVE_CCOUNT) || XCHAL_HAVE_CCOUNT
[[gnu::weak]] uint32_t xmp_port_clock_ns() {
    uint32_t cycles = 0;
    __asm__ volatile("rsr.ccount %0" : "=r"(cycles));
    return cycles;
}
#endif

[[gnu::weak]] void xmp_port_pause() {
    // Of the order of one trip to memory, so that a poller leaves the bus free part of the time.
    for (int i = 0; i < 16; ++i) {
        xmp::backend::Xtensa::pause();
    }
}
