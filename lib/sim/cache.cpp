#include "cache.hpp"

#include <algorithm>
#include <cstring>

namespace xmp::sim {
namespace {

// Often enough to upset a program within milliseconds; seldom enough that a missing write-back or
// invalidate is not papered over.
constexpr uint64_t steps_per_disturbance = 32;

constexpr size_t most_posted = 8;

}  // namespace

__thread volatile unsigned Cache::Mutex::held = 0;

// Memory is set aside here and in admit(), so that a signal handler's post needs none.
Cache::Cache(void* memory, size_t size, size_t heap, Policy policy, size_t data_line)
    : lines_(memory, size),
      touched_(view()),
      policy_(policy),
      data_line_(data_line),
      heap_(heap),
      admitted_(heap) {
    posted_.reserve(most_posted);
}

void Cache::admit(const void* end) {
    const std::scoped_lock lock(mutex_);
    const size_t limit = (offset_of(end) + line_size - 1) / line_size * line_size;
    fetch(admitted_, limit);
    admitted_ = std::max(admitted_, limit);
    touched_.reserve(policy_ == Policy::write_through ? admitted_ : 0);
}

const void* Cache::cached(const void* address) const {
    const size_t offset = distance(lines_.memory(), address);
    for (const Window& window : windows()) {
        if (offset - window.offset < window.size) {
            return window.address + (offset - window.offset);
        }
    }
    return offset < lines_.size() ? view() + offset : address;
}

bool Cache::place(const void* pages, size_t size, void* address) {
    const std::scoped_lock lock(mutex_);
    return lines_.add_window({static_cast<char*>(address), offset_of(pages), size});
}

void Cache::switch_to(bool on) {
    const std::scoped_lock lock(mutex_);
    lines_.lead_to_memory(!on);
}

Word Cache::load(Actor& actor, const Word* word) {
    const std::scoped_lock lock(mutex_);
    step(actor, line_of(word));
    return lines_.load(offset_of(word));
}

void Cache::store(Actor& actor, Word* word, Word value) {
    const std::scoped_lock lock(mutex_);
    const size_t line = line_of(word);
    lines_.store(offset_of(word), value);
    if (policy_ == Policy::write_through) {
        post(line);
    } else if (unwritten_.empty() || unwritten_.back().line != line ||
               unwritten_.back().by != &actor) {
        unwritten_.push_back({line, &actor});
    }
    step(actor, line);
}

Word Cache::compare_and_swap(Actor& actor, Word* word, Word expected, Word desired) {
    const std::scoped_lock lock(mutex_);
    land_all();
    step(actor, line_of(word));
    return lines_.compare_and_swap(offset_of(word), expected, desired);
}

void Cache::writeback(Actor& actor, const void* address) {
    const std::scoped_lock lock(mutex_);
    actor.count(&xmp_counters::writebacks);
    post(line_of(address));
    step(actor, line_of(address));
}

void Cache::invalidate(Actor& actor, const void* address) {
    const std::scoped_lock lock(mutex_);
    actor.count(&xmp_counters::invalidates);
    const size_t line = line_of(address);
    step(actor, line);
    drop(&actor, line, line_size);
}

template <class Action>
void Cache::for_data_lines(const void* address, size_t size, Action act) {
    const std::scoped_lock lock(mutex_);
    const size_t begin = offset_of(address);
    const size_t end = begin + std::min(size, lines_.size() - begin);
    for (size_t line = begin & -data_line_; size != 0 && line < end; line += data_line_) {
        act(line);
    }
}

void Cache::write_back_range(Actor& actor, const void* address, size_t size) {
    for_data_lines(address, size, [&](size_t line) {
        actor.count(&xmp_counters::writebacks);
        write(line, data_line_);
        step(actor, line & -line_size);
    });
}

void Cache::invalidate_range(Actor& actor, const void* address, size_t size) {
    for_data_lines(address, size, [&](size_t line) {
        actor.count(&xmp_counters::invalidates);
        step(actor, line & -line_size);
        drop_unless_spared(&actor, line);
    });
}

void Cache::write_back_all(Actor& actor) {
    const std::scoped_lock lock(mutex_);
    for (size_t line = heap_; line < admitted_; line += data_line_) {
        if (lines_.dirty(line, data_line_)) {
            actor.count(&xmp_counters::writebacks);
            write(line, data_line_);
        }
    }
}

void Cache::refetch_range(Actor& actor, const void* address, size_t size) {
    const std::scoped_lock lock(mutex_);
    refetch(actor, offset_of(address) & -data_line_, offset_of(address) + size);
}

void Cache::invalidate_all(Actor& actor) {
    const std::scoped_lock lock(mutex_);
    refetch(actor, heap_, admitted_);
    spared_.clear();
}

void Cache::refetch(Actor& actor, size_t begin, size_t end) {
    constexpr size_t stride = 4096;
    for (; begin < end; begin += stride) {
        const size_t stop = std::min(begin + stride, end);
        if (lines_.is_current(begin, stop - begin)) {
            continue;
        }
        for (size_t line = begin; line < stop; line += data_line_) {
            if (!lines_.is_current(line, data_line_)) {
                actor.count(&xmp_counters::invalidates);
                drop_unless_spared(nullptr, line);
            }
        }
    }
}

void Cache::make_dirty(const void* line) {
    const std::scoped_lock lock(mutex_);
    lines_.make_dirty(offset_of(line));
}

void Cache::spare(const void* line) {
    const std::scoped_lock lock(mutex_);
    spared_.push_back(offset_of(line));
}

void Cache::calm() {
    const std::scoped_lock lock(mutex_);
    calm_ = true;
}

void Cache::complete() {
    const std::scoped_lock lock(mutex_);
    land_all();
}

void Cache::write_through() {
    if (policy_ != Policy::write_through) {
        return;
    }
    const std::scoped_lock lock(mutex_);
    for (const Window& window : windows()) {
        lines_.write_changes(window.offset, window.size);
    }
    for (const size_t page : touched_.collect(heap_, admitted_)) {
        const size_t end = std::min(page + touched_.page_size(), admitted_);
        if (lines_.dirty(page, end - page)) {
            lines_.write_changes(page, end - page);
        }
    }
}

void Cache::before_fork() {
    write_through();
    mutex_.lock();
}

void Cache::renew() {
    lines_.renew();
    touched_ = TouchedPages(view());
    touched_.reserve(policy_ == Policy::write_through ? admitted_ : 0);
    posted_.clear();
    unwritten_.clear();
    fetch(heap_, admitted_);
}

// Time passes while `line` is operated on.
void Cache::step(Actor& actor, size_t line) {
    recent_[steps_++ % recent_.size()] = line;
    if (!posted_.empty() && actor.random.one_in(2)) {
        land(posted_[actor.random.below(posted_.size())]);
    }
    if (!calm_ && actor.random.one_in(steps_per_disturbance)) {
        disturb(actor);
    }
}

// Half the victims are lines in use, which a blind choice in a large segment would never hit.
void Cache::disturb(Actor& actor) {
    const size_t heap_lines = (admitted_ - heap_) / line_size;
    const size_t line = heap_lines == 0 || actor.random.one_in(2)
                            ? recent_[actor.random.below(std::min(steps_, recent_.size()))]
                            : heap_ + actor.random.below(heap_lines) * line_size;
    if (actor.random.one_in(2)) {
        actor.count(&xmp_counters::evictions);
        land(line);
    } else if (lines_.dirty(line, line_size)) {
        return;  // only a clean line can have been dropped and prefetched unnoticed
    }
    lines_.refresh(line, line_size);
}

void Cache::post(size_t line) {
    if (std::find(posted_.begin(), posted_.end(), line) == posted_.end()) {
        if (posted_.size() == most_posted) {
            land(posted_.front());
        }
        posted_.push_back(line);
    }
}

// Backwards, for the same reason as within a line.
void Cache::write(size_t begin, size_t size) {
    for (size_t line = begin + size; line != begin;) {
        line -= data_line_;
        if (policy_ == Policy::write_through) {
            lines_.write_changes(line, data_line_);
        } else if (lines_.dirty(line, data_line_)) {
            lines_.write_line(line, data_line_);
        }
    }
    if (size == line_size) {
        forget(begin);
    }
}

// Invalidates all or part of one of the library's lines. It may lose the store()s of `actor` alone.
void Cache::drop(const Actor* actor, size_t begin, size_t size) {
    const size_t line = begin & -line_size;
    // To the library every thread is a core with a cache of its own, so one that polls a lock must
    // not discard another's unlock. Such a line is evicted instead, which may happen at any time.
    const bool anothers = std::any_of(unwritten_.begin(), unwritten_.end(), [&](Unwritten store) {
        return store.line == line && store.by != actor;
    });
    const bool on_its_way = std::find(posted_.begin(), posted_.end(), line) != posted_.end();
    if (anothers || on_its_way || policy_ == Policy::write_through) {
        land(line);
        lines_.refresh(begin, size);
    } else {
        forget(line);
        lines_.discard(begin, size);
    }
}

void Cache::drop_unless_spared(const Actor* actor, size_t line) {
    if (std::erase(spared_, line) != 0) {
        lines_.refresh(line, data_line_);
    } else {
        drop(actor, line, data_line_);
    }
}

void Cache::land(size_t line) {
    write(line, line_size);
}

void Cache::land_all() {
    while (!posted_.empty()) {
        land(posted_.front());
    }
}

void Cache::forget(size_t line) {
    std::erase(posted_, line);
    std::erase_if(unwritten_, [&](Unwritten store) { return store.line == line; });
}

void Cache::fetch(size_t begin, size_t end) {
    for (size_t line = begin; line < end; line += line_size) {
        lines_.refresh(line, line_size);
    }
}

}  // namespace xmp::sim
