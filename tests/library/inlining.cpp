// The inlined paths of <xmp/inline.h> match those of lib/core, which the explorer checks. Both run
// against every answer that memory can give, and must make the same accesses in the same order.
#include <doctest/doctest.h>

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "core/rwlock.hpp"

namespace {

using xmp::core::Word;

// Plays the other cores: it answers each load and each cas() as a script says.
class Memory {
public:
    Memory(const void* object, Word self) : object_(object), self_(self) {}

    Word load(const Word* word) {
        const Word values[] = {0, 1, 16, self_, self_ | xmp::core::MutexState::sleepers};
        const Word value = values[choose(std::size(values))];
        note("load", word, value);
        return value;
    }

    bool cas(const Word* word, Word expected, Word desired) {
        const bool done = choose(2) == 0;
        note(done ? "cas from " + std::to_string(expected) : "failed cas", word, desired);
        return done;
    }

    // It is 0, or stays up until it has been answered.
    bool knock() {
        trace_ += knock_ < 0 ? "knock; " : "";
        knock_ = knock_ < 0 ? static_cast<int>(choose(2)) : knock_;
        return knock_ != 0;
    }

    // The library loads `wanted` again. That is as if the first load had not been made.
    void forget_look_at_wanted() {
        if (knock_ == 0) {
            --used_;
            trace_.resize(trace_.rfind("load"));
        }
    }

    void note(const std::string& what, const void* word, Word value) {
        const auto offset = static_cast<const char*>(word) - static_cast<const char*>(object_);
        trace_ += what + ' ' + std::to_string(offset) + ' ' + std::to_string(value) + "; ";
    }

    // What has happened since the last call.
    std::string replay() {
        used_ = 0;
        knock_ = -1;
        return std::exchange(trace_, "");
    }

    // False once every script has been tried.
    bool next_script() {
        while (!script_.empty() && ++script_.back().first == script_.back().second) {
            script_.pop_back();
        }
        return !script_.empty();
    }

private:
    size_t choose(size_t among) {
        if (used_ == script_.size()) {
            script_.emplace_back(0, among);
        }
        return script_[used_++].first % among;
    }

    const void* object_;
    Word self_;
    std::vector<std::pair<size_t, size_t>> script_;
    size_t used_ = 0;
    int knock_ = -1;
    std::string trace_;
};

Memory* memory;
Word knock_word;

// Only the acquiring loads are the algorithm's. The others find the core.
template <class T>
T traced_load(const T* word, int order) {
    if constexpr (std::is_same_v<T, Word>) {
        return word == &knock_word         ? memory->knock()
               : order == __ATOMIC_ACQUIRE ? memory->load(word)
                                           : *word;
    }
    return *word;
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier,bugprone-macro-parentheses)
#define __atomic_load_n traced_load
#define __atomic_store_n(word, value, order) \
    memory->note(order == __ATOMIC_RELEASE ? "release" : "store", word, value)
#define __atomic_compare_exchange_n(word, expected, desired, weak, order, failure) \
    (order == __ATOMIC_SEQ_CST && memory->cas(word, *expected, desired))
// NOLINTEND(bugprone-reserved-identifier,bugprone-macro-parentheses)
#undef XMP_NO_INLINE
#include <xmp/xmp.h>

namespace {

struct Backend {
    static Word load(const Word* word) { return memory->load(word); }
    static bool cas(Word* word, Word from, Word to) { return memory->cas(word, from, to); }
    static void store_release(Word* word, Word value) { memory->note("release", word, value); }
    static void invalidate(const void* /*line*/) {}
    static void writeback(const void* /*line*/) {}
    static void fence_after_cas() {}
    static bool coherent() { return true; }
};

struct Platform {
    static constexpr bool cores_die = true;
    static constexpr Word most_holders = XMP_HOLDERS_MAX;
    static Word self() { return xmp_inline_current->identity; }
    static bool knocked() { return memory->knock(); }
    static void wake_one(const Word* word) { memory->note("wake", word, 0); }
};

auto core_of(xmp_mutex* mutex) {
    auto* state = reinterpret_cast<xmp::core::MutexState*>(mutex);
    return xmp::core::Mutex(state, Backend{}, Platform{});
}

auto core_of(xmp_rwlock* lock) {
    using Lock = xmp::core::RwLock<Backend, Platform>;
    return Lock(reinterpret_cast<Lock::State*>(lock), {}, {});
}

constexpr int went_to_library = 99;

// Returns how many scripts there were.
template <class Object, class Inlined, class Original>
int compare(Word kind, int holds, Inlined inlined, Original original) {
    int scripts = 0;
    for (const Word self : {0x400U, 0x401U, 0x80FU}) {
        Object object{{0x1230 + kind}};
        const uint64_t incarnation = uint64_t{3} << 33;
        xmp_inline_core core{0x1230 - incarnation, &incarnation, &knock_word, 0, 0, self};
        xmp_inline_current = &core;
        Memory scripted(&object, self);
        memory = &scripted;
        do {
            const bool done = original(core_of(&object));
            const std::string expected = scripted.replay();
            core.locks = core.unlocks = 0;
            CHECK(inlined(&object) == (done ? 0 : went_to_library));
            CHECK(scripted.replay() == expected);
            CHECK(static_cast<int>(core.locks - core.unlocks) == (done ? holds : 0));
            ++scripts;
        } while (scripted.next_script());

        for (const Word other_tag : {0x1230 + kind + 1, 0x2230 + kind}) {
            object.opaque[0] = other_tag;
            CHECK(inlined(&object) == went_to_library);
        }
        CHECK(inlined(static_cast<Object*>(nullptr)) == went_to_library);
        CHECK(scripted.replay().empty());
    }
    xmp_inline_current = nullptr;
    memory = nullptr;
    return scripts;
}

}  // namespace

__thread xmp_inline_core* xmp_inline_current;

void xmp_inline_mutex_freed(xmp_inline_core* /*core*/, uint32_t* word) {
    core_of(reinterpret_cast<xmp_mutex*>(word - XMP_CACHE_LINE / 4)).answer_knock();
}

void xmp_inline_reader_left(xmp_inline_core* /*core*/, xmp_rwlock* lock) {
    memory->forget_look_at_wanted();
    core_of(lock).after_leaving_home();
}

void xmp_inline_reader_yields(xmp_inline_core* core, xmp_rwlock* lock) {
    ++core->unlocks;
    core_of(lock).give_up_home();
}

// The linker makes this each of the four functions.
extern "C" int library(void* /*object*/) {
    return went_to_library;
}

TEST_CASE("the mutex") {
    CHECK(compare<xmp_mutex>(
              1, 1, [](auto* it) __attribute__((flatten)) { return xmp_mutex_lock(it); },
              [](auto it) { return it.lock_fast(); }) == 3 * 2);
    CHECK(compare<xmp_mutex>(
              1, -1, [](auto* it) __attribute__((flatten)) { return xmp_mutex_unlock(it); },
              [](auto it) { return it.unlock_fast(); }) == 3 * 6);
}

TEST_CASE("the reader-writer lock") {
    CHECK(compare<xmp_rwlock>(
              4, 1, [](auto* it) __attribute__((flatten)) { return xmp_rwlock_rdlock(it); },
              [](auto it) { return it.read_fast(); }) > 100);
    CHECK(compare<xmp_rwlock>(
              4, -1, [](auto* it) __attribute__((flatten)) { return xmp_rwlock_unlock(it); },
              [](auto it) { return it.unlock_fast(); }) > 30);
}
