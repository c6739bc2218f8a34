// Sentences about objects. A busy mutex or a timeout is an everyday result, so a call only notes
// the facts, and the object's name is looked up if somebody asks for the sentence.
#pragma once

#include "linux/cores/local_core.hpp"
#include "linux/system/error.hpp"

namespace xmp::os {

struct Setback {
    const char* sentence;  // with @ for the object, and # for the pid in brackets
    const void* object;
    Word key;  // of its segment
    Kind kind;
    int pid;  // 0 if unknown
};

extern __thread Setback last_setback;
extern __thread int last_dead_pid;

void compose_setback() noexcept;

// A call's result, and the process that it concerns.
struct Outcome {
    constexpr Outcome(int result, int culprit = 0) : code(result), pid(culprit) {}

    constexpr Outcome(int result, const char* words) : code(result), pid(0), sentence(words) {}

    int code;
    int pid;                         // 0 if there is none, or it is unknown
    const char* sentence = nullptr;  // if the code alone does not say which
};

inline void note_setback(Outcome outcome, const char* sentence, const void* object, Word key,
                         Kind kind) {
    last_setback = {sentence, object, key, kind, outcome.pid};
    if (outcome.code == EOWNERDEAD) {
        last_dead_pid = outcome.pid;
    }
    report_later(compose_setback);
}

}  // namespace xmp::os
