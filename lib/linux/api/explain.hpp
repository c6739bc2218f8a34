// Sentences about objects. A busy mutex or a timeout is an everyday result, so a call only notes
// the facts, and the object's name is looked up if somebody asks for the sentence.
#pragma once

#include "linux/cores/local_core.hpp"
#include "linux/system/error.hpp"

namespace xmp::os {

struct Setback {
    const char* sentence;  // with @ for the object, and # for the pid in brackets
    const void* object;
    Word tag;
    int pid;  // 0 if unknown
};

extern __thread Setback last_setback __attribute__((tls_model("initial-exec")));
extern __thread int last_dead_pid __attribute__((tls_model("initial-exec")));

void compose_setback() noexcept;

// A call's result, and the process that it concerns.
struct Outcome {
    constexpr Outcome(int result, int culprit = 0) : code(result), pid(culprit) {}

    int code;
    int pid;  // 0 if there is none, or it is unknown
};

inline void note_setback(Outcome outcome, const char* sentence, const void* object, Word tag) {
    last_setback = {sentence, object, tag, outcome.pid};
    if (outcome.code == EOWNERDEAD) {
        last_dead_pid = outcome.pid;
    }
    report_later(compose_setback);
}

}  // namespace xmp::os
