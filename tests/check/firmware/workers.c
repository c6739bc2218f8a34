/* Each core has two threads, so the one that touches the data is not the one at the doorbell. */
#include <pthread.h>

#include "chip.h"

static int go_on;

static void* store(void* unused) {
    *(volatile int*)ram = 1; /* worker-unwritten worker-stale: store */
    return unused;
}

static void* pass_on(void* unused) {
    UNLESS("worker-unwritten", WRITE_BACK(*(int*)ram));
    ring(0);
    return unused;
}

static void* store_and_stay(void* unused) {
    store(NULL);
    __atomic_store_n(&go_on, 1, __ATOMIC_RELEASE);
    await(2);
    return unused;
}

static void* interrupt(void* unused) {
    await(0);
    __atomic_store_n(&go_on, 1, __ATOMIC_RELEASE);
    return unused;
}

static pthread_t start(void* (*body)(void*)) {
    pthread_t thread;
    MUST(pthread_create(&thread, NULL, body, NULL) == 0);
    return thread;
}

static void wait_for_sibling(void) {
    while (!__atomic_load_n(&go_on, __ATOMIC_ACQUIRE)) {
        relax();
    }
}

/* The store goes to the other thread by a flag, unless a word says "start" or "join". */
static void send(void) {
    await(1);
    if (chosen("start")) {
        store(NULL);
        pthread_join(start(pass_on), NULL);
    } else if (chosen("join")) {
        pthread_join(start(store), NULL);
        pass_on(NULL);
    } else {
        pthread_detach(start(store_and_stay));
        wait_for_sibling();
        pass_on(NULL);
    }
    await(1); /* an exit would be a hand-over too */
}

static void take(void) {
    const pthread_t handler = start(interrupt);
    INVALIDATE(*(int*)ram);
    ring(1);
    wait_for_sibling();
    UNLESS("worker-stale", INVALIDATE(*(int*)ram));
    MUST(*(volatile int*)ram == 1); /* worker-unwritten worker-stale: load */
    pthread_join(handler, NULL);
    ring(1);
}

void workers(int core) {
    (core == 0 ? send : take)();
}
