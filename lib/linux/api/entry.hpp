// The one shape of an entry point that takes an object:
//
//     return enter<Type>(object, quick, full);
//
// `quick(algorithm, core)` is the fast path, and may be left out. It is inlined, and runs only
// where at_hand() finds the core. It gives the call's result or `undecided`, and must not throw.
//
// `full(algorithm, core)` is the whole call, on any backend, and tells the observer. It is never
// inlined, so that the fast path needs no stack frame. Keep its captures to two words for the same
// reason. It gives an Outcome, or throws a Failure about its arguments.
//
// A type derives from ObjectType, and has the sentence for each result.
#pragma once

#include <climits>

#include "dispatch.hpp"
#include "explain.hpp"

namespace xmp::os {

inline constexpr int undecided = INT_MIN;

constexpr int done_if(bool succeeded) {
    return core::rarely(!succeeded) ? undecided : 0;
}

// The same, and counts a success.
inline int count_if(bool succeeded, uint64_t& count) {
    if (!succeeded) [[unlikely]] {
        return undecided;
    }
    ++count;
    return 0;
}

template <class Type>
auto* state_of(const void* object) {
    return static_cast<typename Type::State*>(const_cast<void*>(object));
}

template <class Type, class Backend, class Platform>
auto algorithm_of(const void* object, Backend memory, Platform platform) {
    return typename Type::template Algorithm<Backend, Platform>(state_of<Type>(object), memory,
                                                                platform);
}

template <class Type>
auto natively(const void* object, LocalCore& core) {
    return algorithm_of<Type>(object, backend::Native{}, Platform(&core));
}

// Leaves the sentence that goes with the outcome, if the type has one, and returns its code.
template <class Type>
[[gnu::always_inline]] inline int explain(Outcome outcome, const LocalCore& core,
                                          const void* object) {
    if (outcome.code > 0) {
        const char* sentence = outcome.sentence != nullptr ? outcome.sentence
                               : outcome.code == EBADMSG
                                   ? "@ is damaged: something has overwritten it"
                                   : Type::sentence(outcome);
        if (sentence != nullptr) {
            note_setback(outcome, sentence, object, core.segment->header.key, Type::kind);
        }
    }
    return outcome.code;
}

template <class Type, class Full>
int on_its_backend(const void* object, LocalCore& core, const Full& full) {
    const Outcome outcome = on_backend(core, [&](auto memory, auto platform) -> Outcome {
        return full(algorithm_of<Type>(object, memory, platform), core);
    });
    return explain<Type>(outcome, core, object);
}

template <class Type, class Full>
[[gnu::noinline, gnu::flatten]] int enter_natively(const void* object, LocalCore& core, Full full) {
    return catching(
        [&] { return explain<Type>(full(natively<Type>(object, core), core), core, object); });
}

template <class Type, Id id = Id::required, class Quick, class Full>
[[gnu::always_inline]] inline int enter(const void* object, Quick quick, Full full) {
    LocalCore* core = at_hand(object, Type::tagged, id);
    if (core == nullptr) [[unlikely]] {
        return Type::template enter_otherwise<Type, id>(object, quick, full);
    }
    const int result = quick(natively<Type>(object, *core), *core);
    if (result == 0) [[likely]] {
        return 0;
    }
    return result == undecided ? enter_natively<Type>(object, *core, full)
                               : explain<Type>(result, *core, object);
}

template <class Type, Id id = Id::required, class Full>
[[gnu::always_inline]] inline int enter(const void* object, Full full) {
    return enter<Type, id>(
        object, [](auto&&...) { return undecided; }, full);
}

template <Kind its_kind, class ItsState, template <class, class> class ItsAlgorithm>
struct ObjectType {
    static constexpr Kind kind = its_kind;
    static constexpr Kind tagged = its_kind;  // what the fast path looks for
    using State = ItsState;

    template <class Backend, class Platform>
    using Algorithm = ItsAlgorithm<Backend, Platform>;

    // The way in for a call whose core is not at hand.
    template <class Type, Id id, class Quick, class Full>
    [[gnu::noinline]] static int enter_otherwise(const void* object, Quick /*quick*/, Full full) {
        return catching([&] {
            LocalCore& core = find_core_of(object, kind, id);
            if (object == nullptr) {
                __builtin_unreachable();
            }
            return on_its_backend<Type>(object, core, full);
        });
    }
};

// Whether a call that may wait is one that only tries, and so gives EBUSY.
enum class Try { no, only };

constexpr int as_asked(Try trying, int result) {
    return trying == Try::only ? core::as_try(result) : result;
}

constexpr bool is_taken(int result) {
    return result == 0 || result == EOWNERDEAD;
}

}  // namespace xmp::os
