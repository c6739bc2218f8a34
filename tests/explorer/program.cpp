#include "program.hpp"

#include <algorithm>
#include <array>
#include <stdexcept>
#include <type_traits>

// The layer below boost::context::fiber, whose contexts cannot be resumed twice. This one is just
// the stack pointer of suspended code, with the registers pushed above it.
#include <boost/context/detail/fcontext.hpp>

#include "interner.hpp"

namespace xmp::explorer {
namespace {

namespace context = boost::context::detail;

// Only the top of the stack is cleared and saved. The rest is for the dynamic linker and signals.
constexpr std::size_t stack_size = 65536;
constexpr std::size_t usable_stack = 4096;

// Kept off the core's stack, where they would tell equal points apart.
thread_local context::fcontext_t explorer_context;
thread_local const std::function<void()>* starting_code;
thread_local Word pending_answer;

void enter(context::transfer_t from) {
    explorer_context = from.fctx;
    (*starting_code)();
    ask({.op = Op::finish});  // never answered
}

}  // namespace

Word await_answer() {
    explorer_context = context::jump_fcontext(explorer_context, nullptr).fctx;
    return pending_answer;
}

Program::Program(Identity self, std::function<void()> code, std::function<void(Request&)> edit)
    : self_(self), code_(std::move(code)), edit_(std::move(edit)), stack_(stack_size) {
    starting_code = &code_;
    run(context::make_fcontext(top(), stack_size, enter), 0);
}

Point Program::after(Point point, Word answer) {
    const Point next = follow(point, answer);
    return next < stand_in_.size() ? stand_in_[next] : next;
}

void Program::merge() {
    for (Point point = 0; point < size(); ++point) {
        for (const Word answer : answers_[topic_of(request(point))]) {
            follow(point, answer);
        }
        std::sort(points_[point].next.begin(), points_[point].next.end());
    }

    // Moore's algorithm: group by request, then split groups whose members lead to different ones.
    Interner<Request> requests;
    std::vector<Point> group;
    group.reserve(points_.size());
    for (const Saved& saved : points_) {
        group.push_back(requests.intern(saved.request));
    }
    for (Point groups = 0, split = requests.size(); std::exchange(groups, split) != split;) {
        Interner<std::array<Point, 2>> prefixes;  // numbers lists, one element at a time
        Interner<Point> lists;
        std::vector<Point> finer;
        for (Point point = 0; point < size(); ++point) {
            Point list = prefixes.intern({UINT32_MAX, group[point]});
            for (const auto& [answer, next] : points_[point].next) {
                list = prefixes.intern({list, group[next]});
            }
            finer.push_back(lists.intern(list));
        }
        group = std::move(finer);
        split = lists.size();
    }

    std::unordered_map<Point, Point> first_of_group;
    stand_in_.clear();
    for (Point point = 0; point < size(); ++point) {
        stand_in_.push_back(first_of_group.try_emplace(group[point], point).first->second);
    }
    exact_ = true;
}

Program::Topic Program::topic_of(const Request& request) {
    return {request.op, request.address, request.op == Op::note ? request.a : 0};
}

Point Program::follow(Point point, Word answer) {
    Saved& saved = points_[point];
    for (const auto& [given, next] : saved.next) {
        if (given == answer) {
            return next;
        }
    }
    answers_[topic_of(saved.request)].insert(answer);
    exact_ = false;
    char* const bottom = top() - (saved.bytes->size() - sizeof(Request));
    std::fill(top() - usable_stack, bottom, 0);
    std::copy(saved.bytes->begin() + sizeof(Request), saved.bytes->end(), bottom);
    return saved.next.emplace_back(answer, run(bottom, answer)).second;
}

Point Program::run(void* context, Word answer) {
    running_core = self_;
    pending_answer = answer;
    char* const bottom = static_cast<char*>(context::jump_fcontext(context, nullptr).fctx);
    if (bottom < top() - usable_stack) {
        throw std::length_error("a core's stack is too deep; raise usable_stack");
    }

    static_assert(std::has_unique_object_representations_v<Request>);
    std::string bytes(reinterpret_cast<const char*>(&pending_request), sizeof(Request));
    bytes.append(bottom, top());
    const auto [entry, is_new] = known_.try_emplace(std::move(bytes), size());
    if (is_new) {
        points_.push_back({pending_request, &entry->first, {}});
        edit_(points_.back().request);
    }
    return entry->second;
}

}  // namespace xmp::explorer
