// Each mistake gets its own errno and a sentence, and changes nothing.
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cstring>
#include <filesystem>

#include "fixtures.hpp"
#include "linux/segment/layout.hpp"

using namespace test;
using xmp::os::Header;

namespace {

int try_open(const char* name, const xmp_segment_options* options = nullptr) {
    auto* segment = reinterpret_cast<xmp_segment*>(alignof(void*));
    const int result = xmp_segment_open(&segment, name, options);
    if (result == 0) {
        return xmp_segment_close(segment);
    }
    MUST(segment == nullptr);
    return result;
}

// A file with these bytes is refused, and is the same afterwards.
void check_untouched(const std::string& bytes, int code, const char* words) {
    const Name name;
    std::ofstream(name.path()) << bytes;
    const auto mode = std::filesystem::status(name.path()).permissions();
    CHECK_REFUSED(try_open(name.c_str()), code, words);
    CHECK(last_error_says(name.c_str()));
    CHECK((bytes_of(name) == bytes));
    CHECK(std::filesystem::status(name.path()).permissions() == mode);
}

// A real segment's bytes, with a changed header whose checksum is still right.
std::string segment_with(void (*change)(Header&)) {
    std::string bytes = bytes_of(Segment().name());
    Header header{};
    std::memcpy(&header, bytes.data(), sizeof header);
    change(header);
    header.checksum = header.expected_checksum();
    std::memcpy(bytes.data(), &header, sizeof header);
    return bytes;
}

void check_bad_object(void* object, const Segment& segment, const char* words) {
    auto* mutex = static_cast<xmp_mutex*>(object);
    auto* barrier = static_cast<xmp_barrier*>(object);
    auto* cond = static_cast<xmp_cond*>(object);
    const std::function<int()> calls[] = {
        [&] { return xmp_mutex_lock(mutex); },
        [&] { return xmp_mutex_trylock(mutex); },
        [&] { return xmp_mutex_lock_for(mutex, 1); },
        [&] { return xmp_mutex_lock_data(mutex, nullptr, 0); },
        [&] { return xmp_mutex_unlock(mutex); },
        [&] { return xmp_mutex_unlock_data(mutex, nullptr, 0); },
        [&] { return xmp_mutex_consistent(mutex); },
        [&] { return xmp_barrier_wait(barrier); },
        [&] { return xmp_barrier_wait_for(barrier, 1); },
        [&] { return xmp_barrier_join(barrier); },
        [&] { return xmp_barrier_leave(barrier); },
        [&] { return xmp_barrier_reset(barrier); },
        [&] { return xmp_cond_wait(cond, segment.mutex()); },
        [&] { return xmp_cond_wait_for(segment.cond(), mutex, 1); },
        [&] { return xmp_cond_signal(cond); },
        [&] { return xmp_cond_broadcast(cond); },
    };
    CHECK(in_child([&] {
              for (const auto& call : calls) {
                  xmp_segment_unlink("");  // another sentence, to be replaced
                  MUST_EQ(call(), EINVAL);
                  MUST(last_error_says(words));
              }
              MUST_EQ(xmp_mutex_owner(mutex), -1);
              MUST_EQ(xmp_barrier_broken_by(barrier), -1);
          }) == 0);
}

}  // namespace

TEST_SUITE_BEGIN("bad-input");

TEST_CASE("a missing, empty, over-long or path-like name") {
    const Segment segment;
    const std::string too_long(XMP_NAME_MAX + 1, 'n');
    const struct {
        const char* name;
        int code;
        const char* words;
    } cases[] = {
        {nullptr, EINVAL, "null pointer"},
        {"", EINVAL, "is empty"},
        {too_long.c_str(), ENAMETOOLONG, "the limit is 255"},
        {"a/b", EINVAL, "like a path"},
        {"//a", EINVAL, "like a path"},
        {"a/", EINVAL, "like a path"},
        {".", EINVAL, "like a path"},
        {"..", EINVAL, "like a path"},
        {"a\n/", EINVAL, "a\\x0a/"},
    };
    xmp_mutex* mutex = nullptr;
    for (const auto& bad : cases) {
        CHECK_REFUSED(try_open(bad.name), bad.code, bad.words);
        CHECK_REFUSED(xmp_segment_unlink(bad.name), bad.code, bad.words);
        CHECK_REFUSED(xmp_segment_mutex(segment.get(), bad.name, &mutex), bad.code, bad.words);
    }
    CHECK_REFUSED(try_open("/"), EINVAL, "is empty");
    CHECK_REFUSED(xmp_segment_mutex(segment.get(), "/a", &mutex), EINVAL, "like a path");
}

TEST_CASE("a segment's name of just the greatest length is no mistake") {
    std::string longest = Name().c_str();
    longest.resize(XMP_NAME_MAX, 'n');
    CHECK(try_open(longest.c_str()) == 0);
    CHECK(xmp_segment_unlink(("/" + longest).c_str()) == 0);
}

TEST_CASE("bad options leave no file") {
    using Options = xmp_segment_options;
    const struct {
        void (*spoil)(Options&);
        int code;
        const char* words;
    } cases[] = {
        {[](Options& it) { it.struct_size = 8; }, EINVAL, "XMP_SEGMENT_OPTIONS_INIT"},
        {[](Options& it) { it.flags = 1U << 20; }, EINVAL, "unknown flags"},
        {[](Options& it) { it.flags = XMP_SEGMENT_CREATE_ONLY | XMP_SEGMENT_OPEN_ONLY; }, EINVAL,
         "choose one"},
        {[](Options& it) { it.flags = XMP_SEGMENT_OPEN_ONLY; }, ENOENT, "does not exist"},
        {[](Options& it) { it.size = XMP_SIZE_MAX + 1; }, EOVERFLOW, "over the limit"},
        {[](Options& it) { it.size = UINT64_MAX; }, EOVERFLOW, "over the limit"},
        {[](Options& it) { it.max_cores = XMP_CORES_MAX + 1; }, ERANGE, "the limit is 16384"},
        {[](Options& it) { it.mode = 04600; }, EINVAL, "other than permissions"},
        {[](Options& it) { it.backend = 3; }, EINVAL, "backend 3 is unknown"},
        {[](Options& it) { it.cache = 4; }, EINVAL, "cache mode 4 is unknown"},
        {[](Options& it) { it.cache = XMP_CACHE_WRITEBACK; }, EINVAL, "native backend cannot"},
    };
    const Name name;
    for (const auto& bad : cases) {
        Options options = native.options();
        bad.spoil(options);
        CHECK_REFUSED(try_open(name.c_str(), &options), bad.code, bad.words);
        CHECK_FALSE(std::filesystem::exists(name.path()));
    }
}

TEST_CASE("a size that /dev/shm cannot hold leaves no file") {
    struct statvfs disk {};
    REQUIRE(statvfs("/dev/shm", &disk) == 0);
    xmp_segment_options options = native.options();
    options.size = XMP_SIZE_MAX;
    if (disk.f_blocks == 0 || uint64_t{disk.f_blocks} * disk.f_frsize >= options.size) {
        MESSAGE("not tried: this machine's /dev/shm could hold the largest segment");
        return;
    }
    const Name name;
    CHECK_REFUSED(try_open(name.c_str(), &options), ENOSPC, "/dev/shm");
    CHECK_FALSE(std::filesystem::exists(name.path()));
}

TEST_CASE("an unknown value in the environment is never a silent default") {
    const Name name;
    const std::pair<const char*, const char*> cases[] = {{"XMP_BACKEND", "Native"},
                                                         {"XMP_CACHE", "write-back"},
                                                         {"XMP_SEED", "-1"},
                                                         {"XMP_SEED", "12x"},
                                                         {"XMP_SEED", "18446744073709551616"}};
    for (const auto& bad : cases) {
        CHECK(in_child([&] {
                  setenv(bad.first, bad.second, 1);
                  MUST_EQ(try_open(name.c_str()), EINVAL);
                  MUST(last_error_says(bad.first) && last_error_says(bad.second));
              }) == 0);
        CHECK_FALSE(std::filesystem::exists(name.path()));
    }
}

TEST_CASE("a name in use for another kind, size or count") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(2);
    void* data = segment.bytes(sizeof(xmp_mutex));
    xmp_mutex* mutex = nullptr;
    CHECK_REFUSED(xmp_segment_mutex(segment.get(), "data", &mutex), EEXIST,
                  "is a data block, not a mutex");
    CHECK_REFUSED(xmp_segment_data(segment.get(), "data", 3, &data), EEXIST, "not 3");
    CHECK_REFUSED(xmp_segment_barrier(segment.get(), "barrier", 3, &barrier), EEXIST,
                  "count 2, not 3");
    CHECK(data == nullptr);
    CHECK(barrier == nullptr);
}

TEST_CASE("a count or a size of 0, or over the limit") {
    const Segment segment(each_machine());
    xmp_barrier* named = nullptr;
    xmp_barrier embedded{};
    const std::tuple<unsigned, int, const char*> counts[] = {
        {0, EINVAL, "at least 1"},
        {1025, ERANGE, "max_cores 1024"},
        {XMP_BARRIER_COUNT_MAX + 1, ERANGE, "limit of 4096"}};
    for (const auto& bad : counts) {
        CHECK_REFUSED(xmp_segment_barrier(segment.get(), "it", std::get<0>(bad), &named),
                      std::get<1>(bad), std::get<2>(bad));
        CHECK_REFUSED(xmp_barrier_init(&embedded, segment.get(), std::get<0>(bad)),
                      std::get<1>(bad), std::get<2>(bad));
    }
    void* data = nullptr;
    CHECK_REFUSED(xmp_segment_data(segment.get(), "it", 0, &data), EINVAL, "at least 1");
    CHECK_REFUSED(xmp_segment_data(segment.get(), "it", SIZE_MAX, &data), EOVERFLOW, "larger");
    CHECK(xmp_segment_barrier(segment.get(), "it", 1024, &named) == 0);
}

TEST_CASE("a full segment refuses what does not fit, and still finds and makes what does") {
    xmp_segment_options options = each_machine().options();
    options.size = 4096;
    const Segment segment(options);
    void* first = segment.bytes(4096 - XMP_CACHE_LINE);
    xmp_mutex* mutex = nullptr;
    CHECK_REFUSED(xmp_segment_mutex(segment.get(), "last", &mutex), ENOSPC, "larger size");
    CHECK(segment.cond("last") != nullptr);
    CHECK(segment.bytes(4096 - XMP_CACHE_LINE) == first);
}

TEST_CASE("long names can fill a segment's directory") {
    xmp_segment_options options = each_machine().options();
    options.size = 32 << 10;
    const Segment segment(options);
    int result = 0;
    for (int i = 0; result == 0; ++i) {
        void* data = nullptr;
        const std::string name = std::string(250, 'n') + std::to_string(i);
        result = xmp_segment_data(segment.get(), name.c_str(), 1, &data);
    }
    CHECK_REFUSED(result, ENOSPC, "shorter names");
}

TEST_CASE("a null, misaligned or uninitialised object, in a segment or outside") {
    const Segment segment(each_machine());
    const Mapped<char[4096]> outside;
    check_bad_object(nullptr, segment, "null pointer");
    for (char* memory : {static_cast<char*>(segment.bytes(4096)), *outside.get()}) {
        check_bad_object(memory + 4, segment, "misaligned");
        CHECK_REFUSED(xmp_mutex_init(reinterpret_cast<xmp_mutex*>(memory + 4), segment.get()),
                      EINVAL, "misaligned");
        for (const int fill : {0, 1, 0xFF}) {
            std::memset(memory, fill, 4096);
            xmp_cache_writeback(memory, 4096);
            check_bad_object(memory, segment, "not an initialised");
            xmp_cache_invalidate(memory, 4096);
            CHECK((std::string(memory, 4096) == std::string(4096, static_cast<char>(fill))));
        }
    }
}

TEST_CASE("an object of another kind, or of a segment that has been closed") {
    const Machine& machine = each_machine();
    const Segment segment(machine);
    CHECK_REFUSED(xmp_mutex_trylock(reinterpret_cast<xmp_mutex*>(segment.barrier(2))), EINVAL,
                  "not an initialised mutex");
    CHECK_REFUSED(xmp_cond_signal(reinterpret_cast<xmp_cond*>(segment.mutex())), EINVAL,
                  "not an initialised condition");
    xmp_mutex orphan{};
    REQUIRE(xmp_mutex_init(&orphan, Segment(machine).get()) == 0);
    CHECK_REFUSED(xmp_mutex_trylock(&orphan), EINVAL, "that this process has open");
}

TEST_CASE("a null or unknown handle, or nowhere to put a result") {
    const Segment segment;
    xmp_cond cond{};
    xmp_cond* found = nullptr;
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    xmp_counters counters{};
    for (auto* bad : {static_cast<xmp_segment*>(nullptr), reinterpret_cast<xmp_segment*>(&cond)}) {
        const char* words = bad == nullptr ? "null pointer" : "not one that this process has open";
        CHECK_REFUSED(xmp_segment_close(bad), EINVAL, words);
        CHECK_REFUSED(xmp_segment_cond(bad, "cond", &found), EINVAL, words);
        CHECK_REFUSED(xmp_cond_init(&cond, bad), EINVAL, words);
        CHECK_REFUSED(xmp_segment_get_options(bad, &options), EINVAL, words);
        CHECK_REFUSED(xmp_core_counters(bad, 0, &counters, sizeof counters), EINVAL, words);
        CHECK_REFUSED(xmp_core_id(bad), -1, words);
    }
    CHECK_REFUSED(xmp_segment_open(nullptr, segment.name().c_str(), nullptr), EINVAL, "null");
    CHECK_REFUSED(xmp_segment_cond(segment.get(), "cond", nullptr), EINVAL, "null");
    CHECK_REFUSED(xmp_segment_get_options(segment.get(), nullptr), EINVAL, "null");
    CHECK_REFUSED(xmp_core_counters(segment.get(), 0, nullptr, 8), EINVAL, "null");
    CHECK_REFUSED(xmp_cond_init(nullptr, segment.get()), EINVAL, "null");
}

TEST_CASE("another program's shared memory is neither opened nor removed") {
    for (const std::string& bytes :
         {std::string("x"), std::string(4096, '\0'), std::string(1 << 20, 'x')}) {
        check_untouched(bytes, EPROTO, "not a libxmp segment");
    }
    const Name file;
    std::ofstream(file.path()) << "precious";
    CHECK_REFUSED(xmp_segment_unlink(file.c_str()), EPROTO, "not a libxmp segment");
    CHECK(bytes_of(file) == "precious");

    const Name fifo;
    const Name link;
    REQUIRE(mkfifo(fifo.path().c_str(), 0600) == 0);
    REQUIRE(symlink(file.path().c_str(), link.path().c_str()) == 0);
    CHECK(in_child([&] {
              MUST_EQ(try_open(fifo.c_str()), EPROTO);
              MUST_EQ(try_open(link.c_str()), EPROTO);
          }) == 0);
}

TEST_CASE("a newer, differently built, damaged or truncated segment is left untouched") {
    check_untouched(segment_with([](Header& it) { it.format = 2; }), EPROTO, "upgrade libxmp");
    check_untouched(segment_with([](Header& it) { it.line_size = it.line_size == 32 ? 64 : 32; }),
                    EPROTO, "rebuild with -Dcache_line=");
    check_untouched(segment_with([](Header& it) { it.max_cores = 0; }), EBADMSG, "damaged");
    std::string bytes = segment_with([](Header&) {});
    check_untouched(bytes.substr(0, 20), EBADMSG, "damaged");
    check_untouched(bytes.substr(0, bytes.size() - 1), EBADMSG, "truncated");
    bytes[offsetof(Header, seed)] ^= 1;
    check_untouched(bytes, EBADMSG, "damaged");
}

TEST_CASE("a copy of an open segment is left untouched") {
    const Segment original;
    check_untouched(bytes_of(original.name()), ENOTUNIQ, "copy");
}

TEST_CASE("a damaged directory is reported") {
    const Segment segment;
    segment.mutex("a name to spoil");
    const auto place =
        static_cast<std::streamoff>(bytes_of(segment.name()).find("a name to spoil"));
    std::fstream(segment.name().path()).seekp(place) << 'A';
    xmp_mutex* mutex = nullptr;
    CHECK_REFUSED(xmp_segment_mutex(segment.get(), "a name to spoil", &mutex), EBADMSG,
                  "damaged directory");
}

TEST_CASE("another user's segment needs both the mode and the caller's trust" *
          doctest::skip(geteuid() != 0)) {
    const Name name;
    REQUIRE(try_open(name.c_str()) == 0);
    const std::string before = bytes_of(name);
    xmp_segment_options trusting = XMP_SEGMENT_OPTIONS_INIT;
    trusting.flags = XMP_SEGMENT_ALLOW_OTHER_USER;
    constexpr uid_t nobody = 65534;
    CHECK(in_child([&] {
              MUST_EQ(seteuid(nobody), 0);
              MUST_EQ(try_open(name.c_str(), &trusting), EACCES);
          }) == 0);

    REQUIRE(chown(name.path().c_str(), nobody, nobody) == 0);
    CHECK_REFUSED(try_open(name.c_str()), EACCES, "XMP_SEGMENT_ALLOW_OTHER_USER");
    CHECK((bytes_of(name) == before));
    CHECK(try_open(name.c_str(), &trusting) == 0);
}
