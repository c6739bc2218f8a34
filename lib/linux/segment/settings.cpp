#include "settings.hpp"

#include <charconv>
#include <cinttypes>
#include <cstdlib>
#include <cstring>
#include <initializer_list>

#include "linux/system/entropy.hpp"
#include "linux/system/error.hpp"

namespace xmp::os {
namespace {

constexpr uint64_t default_size = 1 << 20;
constexpr Word shortest_line = 16;

// The struct as first released. A caller who zeroed it, struct_size and all, means this much.
constexpr Word first_options_size = 40;

void check_name(std::string_view name, const char* what) {
    if (name.empty()) {
        fail(EINVAL, "the %s name is empty", what);
    }
    if (name.size() > XMP_NAME_MAX) {
        fail(ENAMETOOLONG, "the %s name %s has %zu bytes; the limit is %d", what,
             in_quotes(name).c_str(), name.size(), XMP_NAME_MAX);
    }
    if (name.find('/') != std::string_view::npos || name == "." || name == "..") {
        fail(EINVAL, "the %s name %s looks like a path; use a plain name with no slash in it", what,
             in_quotes(name).c_str());
    }
}

// The place of the variable's value among `names`, from 1; 0 if it is unset.
Word choice_from(const char* variable, std::initializer_list<std::string_view> names) {
    const std::string_view value = environment(variable);
    if (value.empty()) {
        return 0;
    }
    Word place = 1;
    std::string known;
    for (const std::string_view name : names) {
        if (name == value) {
            return place;
        }
        known.append(place++ == 1 ? "" : ", ").append(name);
    }
    fail(EINVAL, "%s is %s; use one of %s", variable, in_quotes(value).c_str(), known.c_str());
}

// 0 if it is unset.
uint64_t number_from(const char* variable) {
    const std::string_view text = environment(variable);
    uint64_t number = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
    if (!text.empty() && (error != std::errc{} || end != text.end())) {
        fail(EINVAL, "%s is %s; use a decimal number from 0 to %" PRIu64, variable,
             in_quotes(text).c_str(), UINT64_MAX);
    }
    return number;
}

// 0 if it is unset.
Word line_from_environment() {
    const std::string_view text = environment("XMP_LINE");
    Word size = 0;
    const char* end = std::from_chars(text.begin(), text.end(), size).ptr;
    if (!text.empty() && (end != text.end() || !is_data_line(size))) {
        fail(EINVAL,
             "XMP_LINE is %s; use a power of two from %u to %zu, which is the cache_line that "
             "this library was built for",
             in_quotes(text).c_str(), shortest_line, line_size);
    }
    return size;
}

void check_combination(Word backend, Word cache) {
    if (backend == XMP_BACKEND_NATIVE && cache > XMP_CACHE_COHERENT) {
        fail(EINVAL, "the native backend cannot run on a %s cache; choose the s32c1i backend",
             cache == XMP_CACHE_WRITEBACK ? "writeback" : "writethrough");
    }
}

Word random_key() {
    for (;;) {
        const auto key = static_cast<Word>(random_bits() >> 32);
        if ((key & ~kind_mask) != 0) {
            return key & ~kind_mask;
        }
    }
}

}  // namespace

std::string_view environment(const char* variable) {
    const char* value = secure_getenv(variable);
    return value == nullptr ? "" : value;
}

std::string checked_segment_name(const char* name) {
    require_pointer(name, "the segment name");
    const std::string_view bare = name[0] == '/' ? name + 1 : name;
    check_name(bare.find('/') == std::string_view::npos ? bare : name, "segment");
    return std::string("/").append(bare);
}

std::string_view checked_object_name(const char* name) {
    require_pointer(name, "the object name");
    check_name(name, "object");
    return name;
}

Word checked_struct_size(const xmp_segment_options& options) {
    const Word size = options.struct_size == 0 ? first_options_size : options.struct_size;
    if (size < first_options_size || size > Layout::page) {
        fail(EINVAL, "the options' struct_size is %u; start from XMP_SEGMENT_OPTIONS_INIT", size);
    }
    return size;
}

xmp_segment_options checked_options(const xmp_segment_options* options) {
    xmp_segment_options own{};
    if (options == nullptr) {
        return own;
    }
    const size_t size = checked_struct_size(*options);
    const auto* bytes = reinterpret_cast<const char*>(options);
    const size_t known = std::min(size, sizeof own);
    std::memcpy(&own, bytes, known);
    if (std::any_of(bytes + known, bytes + size, [](char byte) { return byte != 0; })) {
        fail(E2BIG, "the options set a field that this libxmp does not know; upgrade the library");
    }

    constexpr Word only = XMP_SEGMENT_CREATE_ONLY | XMP_SEGMENT_OPEN_ONLY;
    constexpr Word allow = XMP_SEGMENT_ALLOW_OTHER_USER | XMP_SEGMENT_ALLOW_NO_RECOVERY;
    if ((own.flags & ~(only | allow | XMP_SEGMENT_TEMPORARY)) != 0) {
        fail(EINVAL, "the options have unknown flags %#x",
             own.flags & ~(only | allow | XMP_SEGMENT_TEMPORARY));
    }
    if ((own.flags & only) == only) {
        fail(EINVAL, "the options ask for both create-only and open-only; choose one");
    }
    if (own.size > XMP_SIZE_MAX) {
        fail(EOVERFLOW, "a segment of %" PRIu64 " bytes is over the limit of %llu", own.size,
             XMP_SIZE_MAX);
    }
    if (own.max_cores > XMP_CORES_MAX) {
        fail(ERANGE, "max_cores is %u; the limit is %d", own.max_cores, XMP_CORES_MAX);
    }
    if (own.mode > 0777) {
        fail(EINVAL, "the mode %#o has bits other than permissions", own.mode);
    }
    if (own.backend > XMP_BACKEND_S32C1I) {
        fail(EINVAL, "backend %u is unknown; use an XMP_BACKEND_* value", own.backend);
    }
    if (own.cache > XMP_CACHE_WRITETHROUGH) {
        fail(EINVAL, "cache mode %u is unknown; use an XMP_CACHE_* value", own.cache);
    }
    check_combination(own.backend, own.cache);
    return own;
}

uint64_t time_between_looks() {
    return std::clamp<uint64_t>(number_from("XMP_TEST_LOOK_MS"), 45, 3'600'000) * millisecond;
}

bool is_data_line(Word size) {
    return std::has_single_bit(size) && size >= shortest_line && size <= line_size;
}

Header header_for(const xmp_segment_options& options) {
    const auto either = [](auto given, auto fallback) { return given != 0 ? given : fallback; };
    const Word backend =
        options.backend != 0 ? options.backend : choice_from("XMP_BACKEND", {"native", "s32c1i"});
    const Word cache = options.cache != 0
                           ? options.cache
                           : choice_from("XMP_CACHE", {"coherent", "writeback", "writethrough"});
    check_combination(backend, cache);
    const Word data_line = line_from_environment();

    Header header{};
    std::memcpy(header.magic, segment_magic, sizeof header.magic);
    header.format = segment_format;
    header.line_size = line_size;
    header.cache = either(cache, XMP_CACHE_COHERENT);
    header.backend =
        either(backend, cache > XMP_CACHE_COHERENT ? XMP_BACKEND_S32C1I : XMP_BACKEND_NATIVE);
    header.max_cores = either(options.max_cores, default_max_cores);
    header.key = random_key();
    header.size = round_up(either(options.size, default_size), line_size);
    header.seed = options.seed != 0 ? options.seed : number_from("XMP_SEED");
    header.flags = options.flags & XMP_SEGMENT_TEMPORARY;
    header.data_line = cache > XMP_CACHE_COHERENT ? data_line : 0;
    header.checksum = header.expected_checksum();
    return header;
}

}  // namespace xmp::os
