#include "pauses.hpp"

#include "errands.hpp"
#include "linux/segment/settings.hpp"
#include "linux/system/clock.hpp"
#include "own_access.hpp"
#include "sim/random.hpp"
#include "watch.hpp"

namespace xmp::check::pauses {
namespace {

// Long enough for a core that polls with short sleeps to wake and do its part.
constexpr uint64_t after_first_doorbell = 3 * os::millisecond;
constexpr uint64_t longest_other = 500 * os::microsecond;

bool wanted = true;
uint64_t seed = 0;

// Places that share an entry share its count.
__thread uint32_t visits[512];
__thread uint64_t choices;

}  // namespace

void start() {
    const std::string_view given = os::environment("XMP_CHECK_PAUSES");
    if (!given.empty() && given != "0" && given != "1") {
        give_up("XMP_CHECK_PAUSES has an unknown value; use 0 or 1");
    }
    wanted = given != "0";
    seed = os::header_for(XMP_SEGMENT_OPTIONS_INIT).seed;
}

void at(Point point, const void* caller) {
    if (!wanted || (checked_bounds.empty() && !(siblings::exist() && own::is_watched()))) {
        return;
    }
    // Within its page, an address is the same in every run.
    const Stack stack = stack_from(caller);
    uint64_t place = 0;
    for (size_t frame = 0; frame < 3; ++frame) {
        place = place * 4099 + reinterpret_cast<uintptr_t>(stack[frame]) % 4096;
    }
    const uint32_t visit = ++visits[place % std::size(visits)];
    sim::Random random(seed ^ place, static_cast<uint32_t>(++choices));
    if (visit == 1 && point != Point::invalidate) {
        errands.pause = point == Point::doorbell ? after_first_doorbell : longest_other;
    } else if (random.below(visit + uint64_t{2}) < 2) {
        errands.pause = random.below(longest_other);
    } else {
        return;
    }
    errands.any = true;
    if (point != Point::doorbell && visit != 1 && random.one_in(2)) {
        run_errands();
    }
}

}  // namespace xmp::check::pauses
