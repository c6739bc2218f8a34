/* A UART driver that receives by DMA into a static buffer, and finishes in an interrupt. It forgets
 * an invalidate. Built with the checker, this says so on every run. */
#define _DEFAULT_SOURCE /* NOLINT(bugprone-reserved-identifier) */

/* ---- The firmware ---- */
#include <stdbool.h>
#include <string.h>

#include <xmp/vendor_cache.h>

struct uart {
    void* volatile address;
    volatile unsigned size; /* a store starts the transfer */
};
extern struct uart uart0;

static char buffer[64] __attribute__((aligned(64)));
static volatile bool done;

static void uart_isr(void) {
    done = true;
}

static void uart_read(char* text, unsigned size) {
    SCB_InvalidateDCache_by_Addr(buffer, sizeof buffer);
    done = false;
    uart0.address = buffer;
    uart0.size = size;
    while (!done) {
    }
    /* The mistake: SCB_InvalidateDCache_by_Addr(buffer, sizeof buffer) belongs here. */
    memcpy(text, buffer, size);
}

/* ---- The harness: a thread is the device, and a signal is its interrupt ---- */
#include <pthread.h>
#include <signal.h>
#include <stdio.h>

struct uart uart0;
static pthread_t core;

static void* device(void* unused) {
    while (uart0.size == 0) {
    }
    memcpy(xmp_cache_bypass(uart0.address), "hello", uart0.size);
    pthread_kill(core, SIGUSR1);
    return unused;
}

static void interrupt(int number) {
    (void)number, uart_isr();
}

int main(void) {
    pthread_t thread;
    char text[6] = "";
    core = pthread_self();
    signal(SIGUSR1, interrupt);
    pthread_create(&thread, NULL, device, NULL);
    uart_read(text, 5);
    printf("received \"%s\"\n", text);
    return pthread_join(thread, NULL);
}
