// The first witness of death: a robust mutex that a thread holds for life. The kernel marks its
// futex when the thread ends, and wakes one who sleeps on it.
#pragma once

#include "linux/segment/layout.hpp"

namespace xmp::os {

// Whether the kernel will mark the calling thread's robust futexes when it ends.
bool kernel_reports_death();

// Without `robust`, these only store the thread id and 0. Whatever the last holder left, perhaps in
// another word size, is overwritten.
void hold(Lifeline& lifeline, Word tid, bool robust);
void let_go(Lifeline& lifeline, bool robust);

}  // namespace xmp::os
