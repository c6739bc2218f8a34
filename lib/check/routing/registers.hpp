// Registers whose accesses have side effects: see xmp_check_register().
#pragma once

#include <xmp/check.h>

#include "mappings.hpp"

namespace xmp::check::registers {

[[gnu::visibility("hidden")]] extern Bounds bounds;

void add(volatile void* address, size_t size, xmp_check_model* model);

bool has_model(const volatile void* address);

// The program is about to make that access, within the bounds. True if it has a model.
bool before(const volatile void* address, bool stores);

// Has that model told of it, once it has been made.
void after();

}  // namespace xmp::check::registers
