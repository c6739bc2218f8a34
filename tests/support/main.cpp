#define DOCTEST_CONFIG_IMPLEMENT
#include <doctest/doctest.h>

#include <cstdlib>

int main(int argc, char** argv) {
    // Each test chooses its own machine.
    for (const char* variable : {"XMP_BACKEND", "XMP_CACHE", "XMP_SEED", "XMP_LINE"}) {
        unsetenv(variable);
    }
    return doctest::Context(argc, argv).run();
}
