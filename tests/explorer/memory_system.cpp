#include "memory_system.hpp"

#include <algorithm>
#include <stdexcept>

namespace xmp::explorer {

Word MemorySystem::load(unsigned word) {
    if (coherent_) {
        return fresh(word);
    }
    tracked_.loaded |= bit(word);
    return core_.cached[word];
}

void MemorySystem::store(unsigned word, Word value, bool releases) {
    if (coherent_) {
        post({static_cast<std::uint8_t>(word),
              1,
              releases ? Posted::release : Posted::plain,
              0,
              {value}});
        return;
    }
    const unsigned line = word / line_words;
    tracked_.carried |= words_of_line(line) & ~bit(word);
    core_.cached[word] = value;
    core_.dirty_lines |= bit<std::uint16_t>(line);
}

void MemorySystem::swap(unsigned word, Word value) {
    post({static_cast<std::uint8_t>(word), 1, Posted::swap, 0, {value}});
}

void MemorySystem::writeback(unsigned line) {
    if (dirty(line)) {
        Posted posted{
            static_cast<std::uint8_t>(line * line_words), line_words, Posted::plain, 0, {}};
        std::copy_n(&core_.cached[posted.first], line_words, posted.values.begin());
        post(posted);
        mark_clean(line);
    }
}

void MemorySystem::invalidate(unsigned line) {
    for (unsigned word = line * line_words; word < (line + 1) * line_words; ++word) {
        fetch(word);
    }
    mark_clean(line);
}

Word MemorySystem::fresh(unsigned word) const {
    for (unsigned i = core_.posted_count; i-- > 0;) {
        if (const Posted& posted = core_.posted[i]; posted.covers(word)) {
            return posted.values[word - posted.first];
        }
    }
    return common_.memory[word];
}

bool MemorySystem::can_land(unsigned index) const {
    const Posted& posted = core_.posted[index];
    const bool ordered = posted.kind != Posted::plain || core_.posted[0].kind == Posted::swap;
    return ordered ? index == 0 : !posted_before(index, posted.first);
}

void MemorySystem::land(unsigned index) {
    const Posted& posted = core_.posted[index];
    std::copy_n(posted.values.begin(), posted.size, &common_.memory[posted.first]);
    std::shift_left(core_.posted.begin() + index, core_.posted.end(), 1);
    core_.posted.back() = {};
    --core_.posted_count;
}

bool MemorySystem::can_evict(unsigned line) const {
    return dirty(line) && !posted_before(core_.posted_count, line * line_words);
}

void MemorySystem::evict(unsigned line) {
    writeback(line);
    land(core_.posted_count - 1U);
}

bool MemorySystem::can_fetch(unsigned word) const {
    return !dirty(word / line_words) && core_.cached[word] != fresh(word);
}

bool MemorySystem::posted_before(unsigned index, unsigned word) const {
    return std::any_of(core_.posted.begin(), core_.posted.begin() + index,
                       [&](const Posted& posted) { return posted.covers(word); });
}

void MemorySystem::post(const Posted& posted) {
    if (core_.posted_count == core_.posted.size()) {
        throw std::length_error("a core's store buffer is full; enlarge CoreState::posted");
    }
    core_.posted[core_.posted_count++] = posted;
}

void MemorySystem::mark_clean(unsigned line) {
    core_.dirty_lines &= static_cast<std::uint16_t>(~bit(line));
    for (unsigned word = line * line_words; word < (line + 1) * line_words; ++word) {
        if (!has(tracked_.all(), word)) {
            core_.cached[word] = 0;
        }
    }
}

}  // namespace xmp::explorer
