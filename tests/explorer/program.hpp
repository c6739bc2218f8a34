// One core's code, seen as an automaton that is built as it is needed.
//
// The code runs on a stack of its own and stops at each request. A POINT is that stack, saved
// registers included, together with the request. To go on from a point, its bytes are put back and
// the code is resumed with an answer. Points with equal bytes are one point, which closes loops.
// Dead values on the stack can split a point in two. That hides nothing, and merge() undoes it.
//
// So the code must keep all that it changes on its stack: no heap, no statics, no exceptions.
#pragma once

#include <cstddef>
#include <deque>
#include <functional>
#include <map>
#include <set>
#include <string>
#include <tuple>
#include <unordered_map>
#include <utility>
#include <vector>

#include "request.hpp"

namespace xmp::explorer {

using Point = std::uint32_t;

class Program {
public:
    static constexpr Point start = 0;

    // `edit` may change each request before the explorer sees it.
    Program(Identity self, std::function<void()> code, std::function<void(Request&)> edit);
    Program(const Program&) = delete;  // saved stacks hold addresses
    Program& operator=(const Program&) = delete;

    Point size() const { return static_cast<Point>(points_.size()); }
    const Request& request(Point point) const { return points_[point].request; }
    Point after(Point point, Word answer);

    // Minimises the automaton: from now on one point stands for all that make the same requests
    // whatever they are told, among the answers given so far.
    void merge();

    // Whether the last merge() allowed for every answer given since. If not, after() may have
    // erred.
    bool exact() const { return exact_; }

private:
    struct Saved {
        Request request;
        const std::string* bytes;  // the request as it was made, then the stack
        std::vector<std::pair<Word, Point>> next;
    };

    // What a request is about: an operation, and an address or a note.
    using Topic = std::tuple<Op, const void*, Word>;

    static Topic topic_of(const Request& request);
    Point follow(Point point, Word answer);
    Point run(void* context, Word answer);
    char* top() { return stack_.data() + stack_.size(); }

    Identity self_;
    std::function<void()> code_;
    std::function<void(Request&)> edit_;
    std::vector<char> stack_;
    std::deque<Saved> points_;
    std::unordered_map<std::string, Point> known_;
    std::map<Topic, std::set<Word>> answers_;
    std::vector<Point> stand_in_;  // for each point, as of the last merge()
    bool exact_ = false;
};

}  // namespace xmp::explorer
