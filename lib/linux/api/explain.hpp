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

// Returns `code`.
inline int explain(int code, const char* sentence, const LocalCore& core, const void* object,
                   Kind kind, int pid = 0) {
    last_setback = {sentence, object, core.segment->tag(kind), pid};
    if (code == EOWNERDEAD) {
        last_dead_pid = pid;
    }
    report_later(compose_setback);
    return code;
}

}  // namespace xmp::os
