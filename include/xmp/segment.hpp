// xmp::segment.
#ifndef LIBXMP_SEGMENT_HPP
#define LIBXMP_SEGMENT_HPP

#include <cstddef>
#include <cstdint>
#include <string>
#include <type_traits>
#include <utility>

#include <xmp/error.hpp>

namespace xmp {

namespace detail {

// C would see only the part before a null character, and so find another object.
inline const char* c_name(const std::string& name) {
    if (name.find('\0') != std::string::npos) {
        throw error(EINVAL, "a name has a null character");
    }
    return name.c_str();
}

}  // namespace detail

class mutex;
class recursive_mutex;
class semaphore;
class shared_mutex;
class condition;

// An open segment. References into it last until it is closed.
class segment {
public:
    struct options : xmp_segment_options {
        options() : xmp_segment_options XMP_SEGMENT_OPTIONS_INIT {}
    };

    explicit segment(const std::string& name, const xmp_segment_options& settings = options()) {
        detail::check(xmp_segment_open(&handle_, detail::c_name(name), &settings));
    }

    // In a memfd or a regular file. The caller keeps `fd`.
    static segment from_fd(int fd, const xmp_segment_options& settings = options()) {
        segment opened;
        detail::check(xmp_segment_open_fd(&opened.handle_, fd, &settings));
        return opened;
    }

    segment(segment&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
    segment& operator=(segment other) noexcept {
        std::swap(handle_, other.handle_);
        return *this;
    }
    ~segment() {
        if (handle_ != nullptr) {
            xmp_segment_close(handle_);
        }
    }

    // False if there was no such segment.
    static bool unlink(const std::string& name) {
        const int result = xmp_segment_unlink(detail::c_name(name));
        detail::check(result == ENOENT ? 0 : result);
        return result == 0;
    }

    // False if there was no such segment, or if it is in use.
    static bool unlink_unused(const std::string& name) {
        const int result = xmp_segment_unlink_unused(detail::c_name(name));
        detail::check(result == ENOENT || result == EBUSY ? 0 : result);
        return result == 0;
    }

    bool linked() const noexcept { return xmp_segment_linked(handle_) == 1; }

    // These find an object by name, or create it.
    xmp::mutex& mutex(const std::string& name) & {
        xmp_mutex* found = nullptr;
        detail::check(xmp_segment_mutex(handle_, detail::c_name(name), &found));
        return *reinterpret_cast<xmp::mutex*>(found);
    }

    xmp::recursive_mutex& recursive_mutex(const std::string& name) & {
        xmp_mutex* found = nullptr;
        detail::check(xmp_segment_recursive_mutex(handle_, detail::c_name(name), &found));
        return *reinterpret_cast<xmp::recursive_mutex*>(found);
    }

    xmp::shared_mutex& shared_mutex(const std::string& name) & {
        xmp_rwlock* found = nullptr;
        detail::check(xmp_segment_rwlock(handle_, detail::c_name(name), &found));
        return *reinterpret_cast<xmp::shared_mutex*>(found);
    }

    // `flags` is 0 or XMP_SEMAPHORE_UNDO.
    xmp::semaphore& semaphore(const std::string& name, unsigned value, unsigned flags = 0) & {
        xmp_semaphore* found = nullptr;
        detail::check(xmp_segment_semaphore(handle_, detail::c_name(name), value, flags, &found));
        return *reinterpret_cast<xmp::semaphore*>(found);
    }

    xmp::condition& condition(const std::string& name) & {
        xmp_cond* found = nullptr;
        detail::check(xmp_segment_cond(handle_, detail::c_name(name), &found));
        return *reinterpret_cast<xmp::condition*>(found);
    }

    // No constructor or member initialiser runs: a new T is all zero bytes.
    template <class T>
    T& data(const std::string& name) & {
        return *array<T>(name, 1);
    }

    template <class T>
    T* array(const std::string& name, std::size_t count) & {
        static_assert(std::is_trivially_destructible_v<T> && !std::is_polymorphic_v<T>,
                      "shared data cannot own resources or have virtual functions");
        static_assert(alignof(T) <= XMP_CACHE_LINE, "shared data is aligned to one cache line");
        if (count > SIZE_MAX / sizeof(T)) {
            throw error(EOVERFLOW, "array \"" + name + "\" is larger than any segment");
        }
        void* found = nullptr;
        detail::check(xmp_segment_data(handle_, detail::c_name(name), count * sizeof(T), &found));
        return static_cast<T*>(found);
    }

    // Those that it was created with.
    options get_options() const {
        options settings;
        detail::check(xmp_segment_get_options(handle_, &settings));
        return settings;
    }

    int core_id() const noexcept { return xmp_core_id(handle_); }
    bool core_alive(int id) const noexcept { return xmp_core_alive(handle_, id) == 1; }
    xmp_segment* native_handle() const noexcept { return handle_; }

private:
    segment() = default;

    xmp_segment* handle_ = nullptr;
};

}  // namespace xmp

#endif
