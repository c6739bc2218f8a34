// The map, with one transaction for each call.
#include <lmdb.h>
#include <unistd.h>

#include <boost/interprocess/containers/string.hpp>
#include <boost/interprocess/managed_shared_memory.hpp>
#include <boost/unordered_map.hpp>
#include <cstring>
#include <mutex>
#include <random>

#include "adapters.hpp"

namespace bench {
namespace {

constexpr size_t key_size = 16;
constexpr size_t shortest = 16;
constexpr size_t longest = 216;
constexpr size_t bytes_for_key = 640;

using Key = std::string_view;

struct Value {
    size_t size;
    char bytes[longest];

    void assign(const void* from, size_t length) { std::memcpy(bytes, from, size = length); }
};

class OurMap {
public:
    static constexpr const char* name = "libxmp";

    explicit OurMap(size_t size) : segment_(private_segment(with_room(size))) {
        arena_ = xmp::arena(segment_, "map", size).native_handle();
        map_ = static_cast<xmp_map*>(xmp_arena_root(arena_));
    }

    void attach() {}

    bool put(Key key, const Value& value) {
        return xmp_arena_begin(arena_, XMP_FOREVER) == 0 &&
               xmp_map_put(arena_, map_, key.data(), key.size(), value.bytes, value.size) == 0 &&
               xmp_arena_commit(arena_) == 0;
    }

    bool get(Key key, Value& value) {
        const void* lent = nullptr;
        size_t size = 0;
        return xmp_arena_begin_read(arena_, XMP_FOREVER) == 0 &&
               xmp_map_get(arena_, map_, key.data(), key.size(), &lent, &size) == 0 &&
               (value.assign(lent, size), xmp_arena_commit(arena_) == 0);
    }

private:
    static xmp::segment::options with_room(size_t size) {
        xmp::segment::options options;
        options.size = size;
        return options;
    }

    xmp::segment segment_;
    xmp_arena* arena_;
    xmp_map* map_;
};

// The usual put makes two strings and moves them in. A tuned one copies into the old value's room.
template <bool tuned>
class BoostMap {
public:
    static constexpr const char* name = tuned ? "Boost, tuned" : "Boost";

    explicit BoostMap(size_t size)
        : memory_(boost::interprocess::create_only, path_.c_str(), size) {
        boost::interprocess::shared_memory_object::remove(path_.c_str());
    }

    void attach() {}

    bool put(Key key, const Value& value) {
        const std::scoped_lock held(*mutex_);
        if (const auto entry = tuned ? map_->find(key, Hash(), Equal()) : map_->end();
            entry != map_->end()) {
            entry->second.assign(value.bytes, value.size);
        } else {
            map_->insert_or_assign(Text(key.data(), key.size(), manager()),
                                   Text(value.bytes, value.size, manager()));
        }
        return true;
    }

    bool get(Key key, Value& value) {
        const std::scoped_lock held(*mutex_);
        const auto entry = map_->find(key, Hash(), Equal());
        return entry != map_->end() &&
               (value.assign(entry->second.data(), entry->second.size()), true);
    }

private:
    using Memory = boost::interprocess::managed_shared_memory;
    using Mutex = boost::interprocess::interprocess_mutex;
    template <class T>
    using Allocator = boost::interprocess::allocator<T, Memory::segment_manager>;
    using Text = boost::interprocess::basic_string<char, std::char_traits<char>, Allocator<char>>;

    // With these a lookup need not build a string in shared memory.
    struct Hash {
        size_t operator()(const auto& key) const {
            return std::hash<Key>()({key.data(), key.size()});
        }
    };
    struct Equal {
        bool operator()(const auto& one, const auto& other) const {
            return Key(one.data(), one.size()) == Key(other.data(), other.size());
        }
    };
    using Map =
        boost::unordered_map<Text, Text, Hash, Equal, Allocator<std::pair<const Text, Text>>>;

    Memory::segment_manager* manager() const { return memory_.get_segment_manager(); }

    std::string path_ = "xmp-bench-map-" + std::to_string(getpid());
    Memory memory_;
    Mutex* mutex_ = memory_.template construct<Mutex>("mutex")();
    Map* map_ = memory_.template construct<Map>("map")(manager());
};

// At its fastest: on tmpfs, with no sync, writing through its mapping, and reusing its reader.
class Lmdb {
public:
    static constexpr const char* name = "LMDB";

    explicit Lmdb(size_t size) : size_(size) {}
    Lmdb(const Lmdb&) = delete;
    Lmdb& operator=(const Lmdb&) = delete;
    ~Lmdb() {
        unlink(path_.c_str());
        unlink((path_ + "-lock").c_str());
    }

    // Each process must open it for itself.
    void attach() {
        verify(mdb_env_create(&home_) == 0 && mdb_env_set_mapsize(home_, 2 * size_) == 0 &&
                   mdb_env_open(home_, path_.c_str(), MDB_NOSUBDIR | MDB_NOSYNC | MDB_WRITEMAP,
                                0600) == 0 &&
                   mdb_txn_begin(home_, nullptr, MDB_RDONLY, &reader_) == 0 &&
                   mdb_dbi_open(reader_, nullptr, 0, &table_) == 0,
               "LMDB did not open");
        mdb_txn_reset(reader_);
    }

    bool put(Key key, const Value& value) {
        MDB_txn* writer = nullptr;
        MDB_val name_of{key.size(), const_cast<char*>(key.data())};
        MDB_val data{value.size, const_cast<char*>(value.bytes)};
        return mdb_txn_begin(home_, nullptr, 0, &writer) == 0 &&
               mdb_put(writer, table_, &name_of, &data, 0) == 0 && mdb_txn_commit(writer) == 0;
    }

    bool get(Key key, Value& value) {
        MDB_val name_of{key.size(), const_cast<char*>(key.data())};
        MDB_val data{};
        return mdb_txn_renew(reader_) == 0 && mdb_get(reader_, table_, &name_of, &data) == 0 &&
               (value.assign(data.mv_data, data.mv_size), mdb_txn_reset(reader_), true);
    }

private:
    size_t size_;
    std::string path_ = "/dev/shm/xmp-bench-lmdb-" + std::to_string(getpid());
    MDB_env* home_ = nullptr;
    MDB_txn* reader_ = nullptr;
    MDB_dbi table_ = 0;
};

// Each value begins with its key. Each put draws a new length.
template <class Map>
void put(Map& map, Key key, std::mt19937_64& random, Value& value) {
    value.size = shortest + random() % (longest - shortest + 1);
    std::memcpy(value.bytes, key.data(), key_size);
    if (!map.put(key, value)) {
        verify(false, std::string(Map::name) + " refused a put");
    }
}

template <class Map>
void get(Map& map, Key key, Value& value) {
    if (!map.get(key, value) || std::memcmp(value.bytes, key.data(), key_size) != 0) {
        verify(false, std::string(Map::name) + " lost a value");
    }
}

// Hexadecimal digits, as a session's id has.
class Names {
public:
    explicit Names(uint64_t count) {
        std::mt19937_64 random;
        while (digits_.size() < count * key_size) {
            digits_ += "0123456789abcdef"[random() % 16];
        }
    }

    Key operator[](uint64_t index) const { return {&digits_[index * key_size], key_size}; }

private:
    std::string digits_;
};

Case calls(bool puts, Team team, uint64_t keys, std::vector<Target> targets) {
    const auto measure = [=]<class Map>(double seconds) {
        Map map(keys * bytes_for_key);
        const Names names(keys);
        Value value{};
        run({1}, 0, [&](int, const Stop&) {
            std::mt19937_64 random;
            map.attach();
            for (uint64_t index = 0; index < keys; ++index) {
                put(map, names[index], random, value);
            }
            return Tally{};
        });
        const auto touch_pages = [&] {
            map.attach();
            for (uint64_t index = 0; index < keys; ++index) {
                get(map, names[index], value);
            }
        };
        const auto work = [&](int index, const Stop& stop) {
            std::mt19937_64 random(static_cast<uint64_t>(index));
            Tally tally;
            for (; !stop.load(std::memory_order_relaxed); ++tally.operations) {
                const Key key = names[(random() >> 32) * keys >> 32];
                puts ? put(map, key, random, value) : get(map, key, value);
            }
            return tally;
        };
        const Outcome outcome = run(team, seconds, work, touch_pages);
        return per_operation(outcome, outcome.operations);
    };
    const std::string title = std::string(puts ? "put, " : "get, ") + team.described() + ", " +
                              std::to_string(keys / 1000) + ",000 keys";
    return {"Map",
            {{title, "ns", std::move(targets)}},
            contenders<OurMap, BoostMap<false>, BoostMap<true>, Lmdb>(measure)};
}

}  // namespace

void add_map_cases(std::vector<Case>& cases) {
    const std::vector<Target> the_faster = {{{BoostMap<false>::name, Lmdb::name}, 1}};
    cases.push_back(calls(true, {1}, 20'000, {{{BoostMap<false>::name}, 2.5}, {{Lmdb::name}, 4}}));
    cases.push_back(calls(false, {1}, 20'000, the_faster));
    cases.push_back(calls(false, {4}, 20'000, the_faster));
    cases.push_back(calls(true, {1}, 200'000, {}));
    cases.push_back(calls(false, {1}, 200'000, {}));
}

}  // namespace bench
