// Format 1 of a segment, as docs/format.md describes it. Stored segments depend on every number
// here. All zeroes is a valid state for everything but the header.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>

#include <xmp/xmp.h>

#include "core/barrier.hpp"
#include "core/condition.hpp"
#include "core/queue.hpp"
#include "core/rwlock.hpp"
#include "core/semaphore.hpp"
#include "linux/system/file_system.hpp"

namespace xmp::os {

using core::Identity;
using core::line_size;
using core::Word;

inline constexpr char segment_magic[8] = {'\x7F', 'l', 'i', 'b', 'x', 'm', 'p', '\n'};
inline constexpr Word segment_format = 1;

// An object's first word is its tag: its segment's key, with its kind in the low bits.
enum class Kind : Word {
    data = 0,
    mutex = 1,
    barrier = 2,
    condition = 3,
    rwlock = 4,
    semaphore = 5,
    queue = 6,
    recursive_mutex = 7,
    arena = 8  // its tag has the bits that data would have, which has none
};
inline constexpr Word kind_mask = 7;

constexpr Word tag_of(Word key, Kind kind) {
    return key | (static_cast<Word>(kind) & kind_mask);
}

constexpr const char* name_of(Kind kind) {
    constexpr const char* names[] = {
        "data block", "mutex", "barrier",         "condition", "reader-writer lock",
        "semaphore",  "queue", "recursive mutex", "arena"};
    return kind <= Kind::arena ? names[static_cast<Word>(kind)] : "object of a newer kind";
}

inline constexpr Word most_holders = XMP_HOLDERS_MAX;
using RwLockState = core::RwLockState<most_holders>;
using SemaphoreState = core::SemaphoreState<most_holders>;

constexpr size_t least_size(Kind kind) {
    constexpr size_t sizes[] = {1,
                                sizeof(xmp_mutex),
                                sizeof(xmp_barrier),
                                sizeof(xmp_cond),
                                sizeof(xmp_rwlock),
                                SemaphoreState::size(false),
                                sizeof(core::QueueState),
                                sizeof(xmp_mutex),
                                XMP_ARENA_SIZE_MIN};
    return kind <= Kind::arena ? sizes[static_cast<Word>(kind)] : 1;
}

// FNV-1a: the hash of names, and the checksum.
inline Word hash(const void* bytes, size_t size) {
    Word result = 0x811C9DC5;
    for (size_t i = 0; i < size; ++i) {
        result = (result ^ static_cast<const unsigned char*>(bytes)[i]) * 0x01000193;
    }
    return result;
}

// Written once, in one piece. Only `ready` changes later.
struct Header {
    char magic[8];
    Word format;
    Word line_size;
    Word backend;
    Word cache;
    Word max_cores;
    Word key;       // random; tells this segment's objects from others'
    uint64_t size;  // of the heap
    uint64_t seed;
    Word flags;      // XMP_SEGMENT_TEMPORARY, or 0
    Word data_line;  // of a simulated cache; 0 for `line_size`
    Word reserved[48];
    Word checksum;  // of all above
    Word ready;     // 1 once all the memory is reserved

    Word expected_checksum() const { return hash(this, offsetof(Header, checksum)); }
};
static_assert(sizeof(Header) == 256 && offsetof(Header, size) == 32);

// Room for the C library's robust mutex, whose size depends on the process. Other processes look
// only at its first word, the futex.
struct alignas(8) Lifeline {
    Word futex;
    Word rest[11];
};

// Two names of a process, by either of which others can ask the kernel whether it has ended. See
// cores/witness.hpp. 0 is no name.
struct ProcessNames {
    alignas(8) uint64_t by_lock;
    uint64_t by_pid;
};

// What a core waits for. See waiting/attendance.hpp.
struct WaitRecord {
    alignas(8) uint64_t object;  // 0 for none
    uint64_t since;              // 0 until it has gone to sleep
    Word ticket;
    Word heartbeat;
    Word bell;
    Word awaited;  // a core::Awaited
};

// One core's place in the core table. Never seen through a simulated cache: it belongs to the
// operating system, not to the chip.
struct Slot {
    Lifeline life;
    Identity identity;  // of the core that has it, or last had it
    Word pid;           // this and tid are in the core's own PID namespace
    Word tid;
    Word knock;
    Lifeline exec_life;
    // The first release leaves these, and all after `program`, as it finds them. So they describe
    // the core only while the first two equal `identity` and `tid`.
    Identity described;
    Word described_tid;
    Identity uncounted;  // a core whose death has yet to be counted
    Word vouched;        // when the second witness last found it alive
    xmp_counters counters;
    char program[31];
    uint8_t newer;  // tells a core of version 1.2 or later, as earlier ones leave it as it was
    ProcessNames process;
    uint64_t mover;  // a name of the process that is taking the slot or giving it back
    WaitRecord wait;

    // In `identity`: the second witness has found the core dead.
    static constexpr Word buried = Word{1} << 31;
    // In `identity`: this is the keeper, which is no thread. See CoreTable::keeper().
    static constexpr Word keeper = core::Loan::reserving;
};
static_assert(sizeof(Slot) == 256 && offsetof(Slot, counters) == 128 &&
              offsetof(Slot, program) == 168);

// Counts that belong to no one core. Like the slots, they are not behind a simulated cache.
struct Census {
    Word slots_used;  // no core with a description has had a higher id
    Word deaths;
    Word swept;  // when the second witness was last asked about every slot
    Word last_label;
    Word obituaries;   // how many have been written
    Word doubts;       // each ends the period for which a slot's `vouched` holds
    Word glanced;      // when the slots were last searched for deaths that the kernel has marked
    Word roll;         // a hash of all identities, and of which are alive
    Word roll_called;  // when that was last worked out
    Word endings;      // how often it has changed
    Word recoveries;   // how often a mutex has been taken from a dead owner
};

// What lets a process prove that nobody else uses the file. See cores/lifetime.hpp.
struct Tenancy {
    enum State : Word { in_use, in_doubt = 0x62756F44, ended = 0x65646E45, removed = 0x656E6F47 };

    Word state;
    Word unmarked;          // 1 if some user's flock() may have gone while it still uses the file
    FileSighting sighting;  // by the latest process to open it
};
static_assert(sizeof(Tenancy) == 40);

// The words of the directory, and of the barrier roster, that have no table of their own.
struct Control {
    core::MutexState lock;                // held to create an object
    alignas(line_size) Word last_record;  // a RecordPlace
    Word last_barrier_id;
};

// 1 + a record's offset in the record area, so that 0 is none.
using RecordPlace = Word;

// A name and what it stands for. The name's bytes follow, padded with zeroes to a multiple of 8.
struct Record {
    Word checksum;     // of all that follows, with the name
    RecordPlace next;  // an older record in the same bucket
    uint64_t offset;   // in the heap
    uint64_t size;     // as asked for
    uint16_t kind;
    uint16_t name_length;
    Word count;  // a barrier's count, a semaphore's flags or a queue's capacity
};
static_assert(sizeof(Record) == 32 && offsetof(Record, kind) == 24);

constexpr uint64_t round_up(uint64_t value, uint64_t unit) {
    return (value + unit - 1) / unit * unit;
}

// Where each part lies, in bytes from the start. It follows from the header alone.
struct Layout {
    static constexpr uint64_t page = 4096;
    static constexpr uint64_t slot_cursor = 256;
    static constexpr uint64_t census = 320;
    static constexpr uint64_t tenancy = 384;
    static constexpr uint64_t yield_ban = 512;
    static constexpr uint64_t outside_barriers = 576;
    static constexpr uint64_t control = 1024;
    static constexpr uint64_t obituaries = 1792;
    static constexpr uint64_t listed = 2048;  // a bit for each id
    static constexpr uint64_t slots = page;

    explicit constexpr Layout(const Header& header)
        : seat_count(std::bit_ceil(std::max<Word>(4 * header.max_cores, 1024))),
          record_bytes(static_cast<Word>(
              round_up(std::clamp<uint64_t>(header.size / 2, 16 << 10, 16 << 20), page))),
          bucket_count(std::bit_ceil(record_bytes / 32)),
          seats(slots + uint64_t{header.max_cores} * sizeof(Slot)),
          buckets(seats + uint64_t{seat_count} * sizeof(core::Seat)),
          records(buckets + uint64_t{bucket_count} * sizeof(Word)),
          heap(round_up(records + record_bytes, page)),
          total(round_up(heap + header.size, page)) {}

    Word seat_count;
    Word record_bytes;
    Word bucket_count;
    uint64_t seats;
    uint64_t buckets;
    uint64_t records;
    uint64_t heap;
    uint64_t total;
};
static_assert(Layout::control + sizeof(Control) <= Layout::obituaries);
static_assert(Layout::listed + XMP_CORES_MAX / 8 <= Layout::slots);

static_assert(line_size == XMP_CACHE_LINE);
static_assert(sizeof(xmp_mutex) == sizeof(core::MutexState));
static_assert(sizeof(xmp_barrier) == sizeof(core::BarrierState));
static_assert(sizeof(xmp_cond) == sizeof(core::ConditionState));
static_assert(sizeof(xmp_rwlock) == sizeof(RwLockState));
static_assert(sizeof(xmp_semaphore) == sizeof(SemaphoreState));
static_assert(XMP_QUEUE_SIZE(3, 1) == core::QueueState::cells_offset(3) + 3 * line_size);
static_assert(XMP_QUEUE_CAPACITY_MAX == core::QueueState::most_cells);
static_assert(XMP_QUEUE_MESSAGE_MAX == core::QueueState::longest_message);
static_assert(XMP_QUEUE_ATTEMPTS_MAX == core::Loan::most_attempts);
static_assert(XMP_SEMAPHORE_VALUE_MAX == core::TallyState::count_mask);
static_assert(XMP_HOLDS_MAX == core::most_holds);
static_assert(XMP_BARRIER_COUNT_MAX == core::BarrierState::most_cores);
static_assert(XMP_BARRIER_SERIAL == core::serial);

}  // namespace xmp::os
