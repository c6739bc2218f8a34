// Keeping the records through cache calls and releases.
#include "checker.hpp"

#include <utility>

namespace xmp::check {

Checker::Checker(const Ram& ram) : ram_(ram), shadow_(ram) {
    if (ram.segment != nullptr) {
        ram.segment->cache->calm();
    }
}

void Checker::start(bool forked) {
    // A cache starts empty, which is as good as an invalidate of everything.
    fetch_of_all_ = {order_.start(forked), {}};
    unreleased_.clear();
    copies_.clear();
    polls_.clear();
    blame_.forget_reports();
}

// To end while holding a mutex is to die, which the next owner is told of.
void Checker::end(const Stack& stack) {
    if (!order_.holds_mutex()) {
        release(Release::exit, stack);
        end_polls();
    }
    order_.end();
}

// Only notes the release. It is a mistake once another core relies on it, in is_late().
void Checker::release(Release how, const Stack& stack, std::thread::id by) {
    if (how == Release::handover) {
        // A doorbell is no call to the library, so the simulator would not hear of it.
        ram_.write_through();
    }
    for (auto& [thread, unreleased] : unreleased_) {
        if (thread != by && how != Release::exit) {
            continue;
        }
        for (const Copy* copy : unreleased.lines) {
            const Place site = copy->dirty ? blame_.site_of(stack) : 0;
            for (size_t byte = 0; copy->dirty && byte < line_size_; ++byte) {
                Stamp& stamp = (*copy->line)[byte];
                if (is_own_unwritten(stamp) && stamp.core == unreleased.core &&
                    stamp.release == Release::none) {
                    stamp.later_site = site;
                    stamp.release = how;
                }
            }
        }
    }
    unreleased_.erase(by);
}

void Checker::write_back(const Access& call) {
    order_.tick();
    const size_t end = call.size != 0 ? call.offset + call.size : 0;
    for (size_t line = call.offset & -line_size_; line < end; line += line_size_) {
        if (const auto found = copies_.find(line); found != copies_.end()) {
            write_back_line(found->second, call);
        }
    }
}

void Checker::write_back_all(const Access& call) {
    order_.tick();
    for (auto& [offset, copy] : copies_) {
        write_back_line(copy, call);
    }
}

void Checker::invalidate(const Access& call) {
    order_.tick();
    for_lines(call, [&](Copy& copy, size_t, size_t) { invalidate_line(copy, call); });
}

void Checker::invalidate_all(const Access& call) {
    for (Place place = first_line(); place != 0; place = shadow_.at<Line>(place).next) {
        copy_of(static_cast<size_t>(shadow_.at<Line>(place).offset));
    }
    fetch_of_all_ = {order_.tick(), std::this_thread::get_id()};
    for (auto& [offset, copy] : copies_) {
        invalidate_line(copy, call);
    }
}

void Checker::accept_stale(const Access& call) {
    for_lines(call, [&](Copy& copy, size_t first, size_t end) {
        for (size_t byte = first; byte < end; ++byte) {
            line_of(copy).stale_ok[byte] = true;
        }
    });
}

void Checker::forget(const Access& range) {
    for_lines(range, [&](Copy& copy, size_t first, size_t end) {
        for (size_t byte = first; copy.line != nullptr && byte < end; ++byte) {
            (*copy.line)[byte] = {};
            polls_.erase(copy.offset + byte);
        }
    });
}

Checker::Copy& Checker::copy_of(size_t line) {
    const auto [entry, is_new] = copies_.try_emplace(line);
    Copy& copy = entry->second;
    if (copy.line == nullptr) {
        const Place found = shadow_.find(Shadow::Table::lines, line);
        copy.line = found != 0 ? &shadow_.at<Line>(found) : nullptr;
    }
    if (is_new) {
        copy.offset = line;
        copy.fetch = fetch_of_all_;
        for (size_t byte = 0; copy.line != nullptr && byte < line_size_; ++byte) {
            const Stamp& stamp = (*copy.line)[byte];
            copy.by_luck[byte] =
                is_foreign(stamp) && !order_.born_after(stamp.cache, stamp.written);
        }
    }
    return copy;
}

Line& Checker::line_of(Copy& copy) {
    if (copy.line == nullptr) {
        const Place place = shadow_.add(Shadow::Table::lines, copy.offset,
                                        sizeof(Line) + line_size_ * sizeof(Stamp));
        copy.line = &shadow_.at<Line>(place);
        copy.line->offset = copy.offset;
        copy.line->next = first_line();
        __atomic_store_n(&first_line(), place, __ATOMIC_RELEASE);
    }
    return *copy.line;
}

Place& Checker::first_line() {
    return shadow_.find_or_add<Place>(Shadow::Table::first_line, 0);
}

void Checker::write_back_line(Copy& copy, const Access& call) {
    if (!std::exchange(copy.dirty, false)) {
        return;
    }
    // The simulator alone would miss a store of the value that the cache already held.
    ram_.on_line(&sim::Cache::make_dirty, copy.offset);
    Line& line = *copy.line;
    const Stamp* first = nullptr;
    const Stamp* last = nullptr;
    for (size_t byte = 0; byte < line_size_; ++byte) {
        Stamp& stamp = line[byte];
        if (is_own_unwritten(stamp)) {
            stamp.written = order_.now() & Stamp::time_mask;
            first = first == nullptr || stamp.stored < first->stored ? &stamp : first;
            last = last == nullptr || stamp.stored > last->stored ? &stamp : last;
        }
    }
    if (last == nullptr) {
        return;
    }
    line.landed = *last;
    line.poller = {};
    if (last->core != call.core && siblings::surely_after(last->stored)) {
        siblings::hear_up_to(order_.now());  // this thread has written a sibling's store back
    }
    for (size_t byte = 0; byte < line_size_; ++byte) {
        if (is_foreign(line[byte])) {
            check_overlap(copy, byte, store_of(*first));
        }
    }
}

void Checker::invalidate_line(Copy& copy, const Access& call) {
    if (copy.dirty && is_in_siblings_hands(copy, call.core)) {
        ram_.on_line(&sim::Cache::spare, copy.offset);
    } else if (std::exchange(copy.dirty, false)) {
        discard_stores(copy, call);
    }
    if (copy.line != nullptr) {
        for (size_t byte = 0; byte < line_size_; ++byte) {
            const Stamp& stamp = (*copy.line)[byte];
            copy.by_luck[byte] = is_foreign(stamp) &&
                                 (copy.by_luck[byte] || is_missing(copy, stamp)) &&
                                 !maybe_after_written(stamp, call.core);
        }
        copy.holds = copy.line->landed;
    }
    copy.fetch = {order_.now(), std::this_thread::get_id()};
}

// Another thread has stored to the line, and has told this one nothing since. The two may stand for
// cores with caches of their own, so one must not lose the other's store by chance.
bool Checker::is_in_siblings_hands(const Copy& copy, int core) const {
    for (size_t byte = 0; byte < line_size_; ++byte) {
        const Stamp& stamp = (*copy.line)[byte];
        if (is_own_unwritten(stamp) && stamp.release == Release::none &&
            !surely_after(stamp, stamp.stored + Time{1}, core) &&
            !order_.forgiven(stamp.cache, stamp.stored)) {
            return true;
        }
    }
    return false;
}

// This is a mistake only once somebody loads the bytes, or if the line could have been evicted over
// a device's store meanwhile.
void Checker::discard_stores(Copy& copy, const Access& call) {
    Line& line = *copy.line;
    const Place site = blame_.site_of(call.stack);
    const Stamp* own = nullptr;
    for (size_t byte = 0; byte < line_size_; ++byte) {
        Stamp& stamp = line[byte];
        if (is_own_unwritten(stamp) && order_.forgiven(stamp.cache, stamp.stored)) {
            stamp.stored = 0;
        } else if (is_own_unwritten(stamp)) {
            stamp.later_site = site;
            stamp.way = Way::discarded;
            stamp.written = order_.now() & Stamp::time_mask;
            own = &stamp;
        }
    }
    for (size_t byte = 0; own != nullptr && byte < line_size_; ++byte) {
        if (line[byte].way == Way::uncached && is_live(line[byte])) {
            check_overlap(copy, byte, store_of(*own));
        }
    }
}

}  // namespace xmp::check
