#include "oracle.hpp"

#include <xmp/xmp.h>

namespace stress {

void require_success(int result, const char* call) {
    if (result != 0) {
        throw Violation(std::string("wrong result: ") + call + " gave " + std::to_string(result) +
                        ": " + xmp_last_error());
    }
}

void Oracle::fail(const std::string& what) const {
    if (!run().claimed.exchange(true)) {
        what.copy(run().failure, sizeof run().failure - 1);
        run().failed = true;
    }
}

}  // namespace stress
