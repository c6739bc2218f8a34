#include "undo_log.hpp"

namespace xmp::arena {

// Saving bytes again is allowed even once the spare room has been broken into.
bool UndoLog::can_just_save(Run run, Word spare) const {
    uint64_t needed = 0;
    for (Word place = run.begin; place != run.end && needed <= room(); ++place) {
        needed += is_marked(place) ? 0 : 1;
    }
    return needed == 0 || needed + spare <= room();
}

void UndoLog::save_unmarked(Run run) {
    for (Word place = run.begin; place < run.end; ++place) {
        const Word begin = place;
        while (place != run.end && !is_marked(place)) {
            ++place;
        }
        if (place != begin) {
            append_saved({begin, place});
        }
    }
}

void UndoLog::call_fresh(const void* address, size_t size) {
    stores_.permit(address, size, /*kept=*/false);
    const Run run = run_of(address, size);
    const Word end = count();
    // Blocks that are cut from one free block in turn share an entry.
    if (const Entry last = end != 0 ? entry_before(end) : Entry{};
        last.is_fresh && last.run.end == run.begin) {
        stores_.publish(parts_.words[end - 2], (run.end - last.run.begin) | fresh);
    } else {
        require(room() != 0);
        parts_.words[end] = run.length() | fresh;
        parts_.words[end + 1] = run.begin | has_length;
        count_in(end, end + 2);
    }
    mark(run);
}

void UndoLog::undo() {
    // First, so that nothing is undone from a damaged log.
    for_each_entry([](const Entry&) {});
    for_each_entry([&](const Entry& entry) {
        if (entry.is_fresh) {
            std::memset(start_of(entry.run), 0, entry.run.bytes());
        } else {
            std::memcpy(start_of(entry.run), parts_.words + entry.start, entry.run.bytes());
        }
    });
    commit();
}

// Pairs with the invalidate at the beginning of the next transaction. The marks need it too, since
// one that was set may have left this cache.
void UndoLog::write_back(Run run) const {
    stores_.write_back(start_of(run), run.bytes());
    stores_.write_back(parts_.marks + run.begin / 32,
                       ((run.end - 1) / 32 - run.begin / 32 + 1) * sizeof(Word));
}

}  // namespace xmp::arena
