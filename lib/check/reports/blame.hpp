// From a mistake in one segment to a report: the names of its data, and the places of its parties.
#pragma once

#include <map>
#include <set>
#include <tuple>
#include <unordered_map>

#include "check/records/records.hpp"
#include "report.hpp"
#include "stack.hpp"

namespace xmp::check {

struct Party {
    const char* what;
    Origin origin;  // one with no site is left out
};

// All calls need the order's lock.
class Blame {
public:
    // With no segment, an offset is an address.
    Blame(const os::Segment* segment, Shadow& shadow, const Order& order)
        : segment_(segment), shadow_(shadow), order_(order) {}

    void name(size_t offset, size_t size, const char* name) { names_[offset] = {size, name}; }

    // Where every process can find the stack.
    Place site_of(const Stack& stack);

    // The first two parties tell one mistake from another.
    void report(Mistake mistake, size_t offset, std::initializer_list<Party> parties);

    bool has_reported(Mistake mistake, Place first, Place second) const {
        return reported_.contains({mistake, first, second});
    }

    // In a forked child, which must find its own mistakes in order to fail.
    void forget_reports() { reported_.clear(); }

private:
    struct Named {
        size_t size;
        std::string name;
    };

    std::string describe(size_t offset) const;

    const os::Segment* segment_;
    Shadow& shadow_;
    const Order& order_;
    std::unordered_map<Stack, Place, StackHash> sites_;
    std::map<Place, std::vector<std::string>> lines_;
    std::map<size_t, Named> names_;
    std::set<std::tuple<Mistake, Place, Place>> reported_;
};

}  // namespace xmp::check
