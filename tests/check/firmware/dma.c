/* Core 0 is a driver. Core 1 is a device, which reaches memory past every cache. */
#include <string.h>

#include "chip.h"

enum { size = 2 * XMP_CACHE_LINE - 8, transfers = 5 };

typedef struct {
    XMP_LINE_ALIGNED char buffer[size];
    int neighbour; /* on the buffer's last line */
    XMP_LINE_ALIGNED volatile struct {
        int length;
        int device_owns;
    } descriptor;
} Port;

void transmit(int core) {
    Port* it = ram;
    char wire[size];
    for (int number = 1; number <= transfers; ++number) {
        if (core == 0) {
            memset(it->buffer, number, size); /* tx-unwritten tx-late: store */
            UNLESS("tx-unwritten", UNLESS("tx-late", WRITE_BACK(it->buffer)));
            ring(0);
            UNLESS("tx-unwritten", WRITE_BACK(it->buffer));
            await(1);
        } else {
            await(0);
            memcpy(wire, ALIAS(it->buffer), size); /* tx-unwritten tx-late: alias load */
            MUST(wire[size - 1] == number);
            ring(1);
        }
    }
}

static void fetch(Port* it, int number) {
    it->buffer[0] = 0; /* rx-dirty: store */
    UNLESS("rx-dirty", INVALIDATE(it->buffer));
    ring(0);
    if (chosen("rx-neighbour")) {
        it->neighbour = 1; /* rx-neighbour: store */
    }
    if (chosen("rx-early")) {
        /* The transfer is probably over by now, but nothing says so. */
        for (int i = 0; i < 20; ++i) {
            relax();
        }
        INVALIDATE(it->buffer);
    }
    await(1);
    UNLESS("rx-stale", UNLESS("rx-early", INVALIDATE(it->buffer)));
    MUST(it->buffer[0] == number); /* rx-stale rx-early: load */
}

void receive(int core) {
    Port* it = ram;
    for (int number = 1; number <= transfers; ++number) {
        if (core == 0) {
            fetch(it, number);
        } else {
            await(0);
            char* to = ALIAS(it->buffer);
            memset(to, number, size); /* rx-stale rx-early rx-dirty rx-neighbour: alias store */
            ring(1);
        }
    }
}

/* There is no doorbell: each side polls for its turn at a descriptor. */
void descriptor(int core) {
    Port* it = ram;
    for (int number = 1; number <= 8 * transfers; ++number) {
        if (core == 0) {
            it->descriptor.length = number;
            it->descriptor.device_owns = 1;
            WRITE_BACK(it->descriptor);
            while (INVALIDATE(it->descriptor), it->descriptor.device_owns) {
                relax();
            }
            UNLESS("owned-stale", INVALIDATE(it->buffer));
            MUST(it->descriptor.length == -number);
            MUST(it->buffer[0] == number); /* owned-stale: load */
        } else {
            Port* port = xmp_cache_bypass(it);
            while (!port->descriptor.device_owns) {
                relax();
            }
            port->buffer[0] = (char)port->descriptor.length; /* owned-stale: alias store */
            port->descriptor.length = -number;
            port->descriptor.device_owns = 0;
        }
    }
}

void both_views(int core) {
    volatile int* word = ram;
    if (core == 0) {
        *word = 1; /* view-load: store */
        UNLESS("view-load", WRITE_BACK(*word));
        MUST(ALIAS(*word) == 1); /* view-load: alias load */
        *word = 2;               /* view-store: store */
        UNLESS("view-store", WRITE_BACK(*word));
        ALIAS(*word) = 3; /* view-store view-stale: alias store */
        UNLESS("view-stale", INVALIDATE(*word));
        MUST(*word == 3); /* view-stale: load */
    }
}
