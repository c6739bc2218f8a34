// A segment's names: a hash table of records that are only ever added. Finding takes no lock.
//
// Creating, under the directory's mutex, has three steps:
//   1. Write a record after the last one, and make it the last. Its heap space is now allotted.
//   2. Initialise the object.
//   3. Link the record into its bucket. Only now can anyone find it.
// A core that dies before the end of step 1 has changed nothing. If it dies later, the next creator
// finds the last record unlinked and does steps 2 and 3, so nothing leaks.
//
// The first release cannot do step 2 for the later kinds, so for those it is left out. Whoever
// finds such an object with no tag initialises it, under the same mutex.
//
// Nothing read from the segment is trusted: a record is checked before any use.
#pragma once

#include <cinttypes>
#include <cstring>
#include <optional>
#include <string_view>

#include "objects.hpp"

namespace xmp::os {

// A record and its name, copied out of the segment.
struct Entry {
    Record record;
    char name_bytes[round_up(XMP_NAME_MAX, 8)];

    std::string_view name() const { return {name_bytes, record.name_length}; }
    Kind kind() const { return Kind{record.kind}; }
    Word length() const { return sizeof record + static_cast<Word>(round_up(name().size(), 8)); }
    uint64_t heap_end() const { return record.offset + round_up(record.size, line_size); }

    Word expected_checksum() const {
        return hash(reinterpret_cast<const char*>(this) + sizeof(Word), length() - sizeof(Word));
    }
};

template <class Backend>
class Directory {
public:
    Directory(const Segment& segment, Backend memory) : segment_(segment), memory_(memory) {}

    std::optional<Entry> find(std::string_view name) const {
        for (RecordPlace place = core::load_fresh(memory_, bucket_of(name)); place != 0;) {
            const Entry entry = read(place);
            if (entry.name() == name) {
                return entry;
            }
            place = entry.record.next;
        }
        return std::nullopt;
    }

    // Returns the entry of that name, which another core may have made meanwhile, of any kind.
    template <class Platform>
    Entry create(Platform platform, std::string_view name, const Shape& shape) {
        return locked(platform, [&] { return append(platform, name, shape); });
    }

    // Initialises an object of a later kind, unless that has been done.
    template <class Platform>
    void complete(Platform platform, const Entry& entry, const Shape& shape) {
        locked(platform, [&] {
            if (!is_complete(entry)) {
                init_object(segment_, memory_, platform, object_of(entry), shape);
            }
            return 0;
        });
    }

    bool is_complete(const Entry& entry) const {
        return Shape{entry.kind()}.is_of_first_release() ||
               core::load_fresh(memory_, static_cast<const Word*>(object_of(entry))) != 0;
    }

    // Visits the entries that can be found, oldest first.
    template <class Visitor>
    void for_each(Visitor visit) const {
        const RecordPlace last = core::load_fresh(memory_, &segment_.control()->last_record);
        for (RecordPlace place = 1; place <= last;) {
            const Entry entry = read(place);
            if (place != last || find(entry.name())) {
                visit(entry);
            }
            place += entry.length();
        }
    }

    // The entry whose object has the byte at this offset in the segment.
    std::optional<Entry> find_around(uint64_t offset) const {
        std::optional<Entry> found;
        for_each([&](const Entry& entry) {
            if (offset - segment_.layout.heap - entry.record.offset < entry.record.size) {
                found = entry;
            }
        });
        return found;
    }

    void* object_of(const Entry& entry) const {
        return segment_.at<char>(segment_.layout.heap + entry.record.offset);
    }

    template <class Platform, class Body>
    auto locked(Platform platform, Body body) {
        return locked_within(core::forever, platform, body).value_or(decltype(body()){});
    }

    // Nothing if the time ran out.
    template <class Platform, class Body>
    auto locked_within(uint64_t ns, Platform platform, Body body)
        -> std::optional<decltype(body())> {
        core::Mutex mutex(&segment_.control()->lock, memory_, platform);
        const int locked = mutex.lock(ns);
        if (locked == ETIMEDOUT) {
            return std::nullopt;
        }
        if (locked == EOWNERDEAD) {
            mutex.mark_consistent();  // append() repairs in any case
        } else if (locked != 0) {
            fail_damaged();
        }
        try {
            const auto result = body();
            mutex.unlock();
            return result;
        } catch (...) {
            mutex.unlock();
            throw;
        }
    }

private:
    template <class Platform>
    Entry append(Platform platform, std::string_view name, const Shape& shape) {
        Word* last_record = &segment_.control()->last_record;
        RecordPlace place = 1;
        uint64_t heap_used = 0;
        if (const RecordPlace last = core::load_fresh(memory_, last_record); last != 0) {
            const Entry previous = read(last);
            publish(platform, last, previous);
            place = last + previous.length();
            heap_used = previous.heap_end();
        }
        if (const std::optional<Entry> found = find(name)) {
            return *found;
        }

        Entry entry{};
        entry.record.next = core::load_fresh(memory_, bucket_of(name));
        entry.record.offset = heap_used;
        entry.record.size = shape.size;
        entry.record.kind = static_cast<uint16_t>(shape.kind);
        entry.record.name_length = static_cast<uint16_t>(name.size());
        entry.record.count = shape.count;
        name.copy(entry.name_bytes, name.size());
        entry.record.checksum = entry.expected_checksum();
        check_room(place, entry);
        write(place, entry);
        core::update(memory_, last_record, [&](Word) { return place; });
        publish(platform, place, entry);
        return entry;
    }

    void check_room(RecordPlace place, const Entry& entry) const {
        // No record can be here yet, unless `last_record` has been set back.
        if (entry.record.next >= place) {
            fail_damaged();
        }
        if (entry.heap_end() > segment_.header.size) {
            fail(ENOSPC,
                 "segment %s is full: %s needs %" PRIu64 " bytes and %" PRIu64 " are left; %s",
                 in_quotes(segment_.file.name()).c_str(), in_quotes(entry.name()).c_str(),
                 entry.record.size, segment_.header.size - entry.record.offset, remedy().c_str());
        }
        if (!fits(place, entry.length())) {
            fail(ENOSPC,
                 "segment %s has no room for the name %s; use shorter names, embed objects in "
                 "data, or %s",
                 in_quotes(segment_.file.name()).c_str(), in_quotes(entry.name()).c_str(),
                 remedy().c_str());
        }
    }

    std::string remedy() const {
        if (segment_.size_asked <= segment_.header.size) {
            return "create the segment with a larger size";
        }
        return "remove it and create it again: it has size " +
               std::to_string(segment_.header.size) + ", though it was opened with " +
               std::to_string(segment_.size_asked);
    }

    // Steps 2 and 3 for the last record, unless they have been done.
    template <class Platform>
    void publish(Platform platform, RecordPlace place, const Entry& entry) {
        Word* bucket = bucket_of(entry.name());
        const RecordPlace head = core::load_fresh(memory_, bucket);
        if (head == place) {
            return;
        }
        if (head != entry.record.next) {
            fail_damaged();
        }
        if (const Shape shape{entry.kind(), entry.record.size, entry.record.count};
            shape.is_of_first_release()) {
            init_object(segment_, memory_, platform, object_of(entry), shape);
        }
        core::update(memory_, bucket, [&](Word) { return place; });
    }

    Entry read(RecordPlace place) const {
        Entry entry{};
        copy_out(place, entry, 0, sizeof(Record));
        if (entry.record.name_length > XMP_NAME_MAX) {
            fail_damaged();
        }
        copy_out(place, entry, sizeof(Record), entry.length());
        const Record& record = entry.record;
        const uint64_t heap = segment_.header.size;
        // Links lead only backwards, so every walk ends.
        if (record.checksum != entry.expected_checksum() || record.next >= place ||
            record.offset % line_size != 0 || record.offset > heap ||
            record.size > heap - record.offset || record.size < least_size(entry.kind())) {
            fail_damaged();
        }
        return entry;
    }

    // Copies bytes [begin, end) of a record.
    void copy_out(RecordPlace place, Entry& entry, Word begin, Word end) const {
        if (!fits(place, end)) {
            fail_damaged();
        }
        core::invalidate(memory_, word_at(place, begin), end - begin);
        for (Word offset = begin; offset < end; offset += sizeof(Word)) {
            const Word word = memory_.load(word_at(place, offset));
            std::memcpy(reinterpret_cast<char*>(&entry) + offset, &word, sizeof word);
        }
    }

    void write(RecordPlace place, const Entry& entry) {
        // The first line may hold older records, which a stale copy would overwrite.
        core::invalidate(memory_, word_at(place, 0), entry.length());
        for (Word offset = 0; offset < entry.length(); offset += sizeof(Word)) {
            Word word = 0;
            std::memcpy(&word, reinterpret_cast<const char*>(&entry) + offset, sizeof word);
            memory_.store(word_at(place, offset), word);
        }
        // Pairs with the invalidate in copy_out().
        core::write_back(memory_, word_at(place, 0), entry.length());
    }

    bool fits(RecordPlace place, Word length) const {
        return place % 8 == 1 && uint64_t{place} - 1 + length <= segment_.layout.record_bytes;
    }

    Word* word_at(RecordPlace place, Word offset) const {
        return segment_.at<Word>(segment_.layout.records + (place - 1) + offset);
    }

    Word* bucket_of(std::string_view name) const {
        const Word index = hash(name.data(), name.size()) & (segment_.layout.bucket_count - 1);
        return segment_.at<Word>(segment_.layout.buckets) + index;
    }

    [[noreturn]] void fail_damaged() const {
        fail(EBADMSG, "segment %s has a damaged directory; remove it and start again",
             in_quotes(segment_.file.name()).c_str());
    }

    const Segment& segment_;
    Backend memory_;
};

}  // namespace xmp::os
