// One actor's checked use of a mutex, its condition and its data.
#pragma once

#include "context.hpp"

namespace stress {

class Monitor {
public:
    // Odd monitors are embedded in one data block, which the parent sets up with this. The workers
    // race to create the even ones by name.
    static void embed_all(xmp_segment* segment, const Plan& plan);
    static uint64_t bytes_each();

    Monitor(Context& context, size_t index);

    // Takes the mutex by any of the lock calls. False if it was busy, or was left unrepaired.
    bool enter();
    void leave();

    // These three need the mutex. False if it has been given up.
    void update();
    bool await_update();
    void misuse_as_owner();

    void misuse_as_stranger();

private:
    struct Data;
    struct Embedded;

    static Embedded* embedded(xmp_segment* segment, const Plan& plan);

    bool admit(int result);
    bool recover();
    void step_out();
    void write(uint64_t version);
    void notify();

    Context& context_;
    MonitorFacts& facts_;
    xmp_mutex* mutex_ = nullptr;
    xmp_cond* cond_ = nullptr;
    Data* data_ = nullptr;
};

}  // namespace stress
