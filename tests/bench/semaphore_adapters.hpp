// One small adapter for each semaphore.
#pragma once

#include "adapters.hpp"

namespace bench {

struct OurSemaphores {
    static constexpr const char* name = "libxmp";
    explicit OurSemaphores(xmp::segment& segment) {
        xmp_semaphore_init(&pair[0], segment.native_handle(), 1, 0);
        xmp_semaphore_init(&pair[1], segment.native_handle(), 0, 0);
    }
    void wait(int which) { xmp_semaphore_wait(&pair[which]); }
    void post(int which) { xmp_semaphore_post(&pair[which]); }
    int try_wait(int which) { return xmp_semaphore_trywait(&pair[which]); }
    int value(int which) { return xmp_semaphore_value(&pair[which]); }
    xmp_semaphore pair[2];
};

struct GlibcSemaphores {
    static constexpr const char* name = "glibc";
    explicit GlibcSemaphores(xmp::segment&) {
        sem_init(&pair[0].semaphore, 1, 1);
        sem_init(&pair[1].semaphore, 1, 0);
    }
    void wait(int which) { sem_wait(&pair[which].semaphore); }
    void post(int which) { sem_post(&pair[which].semaphore); }
    int try_wait(int which) { return sem_trywait(&pair[which].semaphore) == 0 ? 0 : EBUSY; }
    int value(int which) {
        int permits = -1;
        sem_getvalue(&pair[which].semaphore, &permits);
        return permits;
    }
    struct {
        alignas(apart) sem_t semaphore;
    } pair[2];
};

}  // namespace bench
