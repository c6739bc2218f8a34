// xmp::recursive_mutex.
#ifndef LIBXMP_RECURSIVE_MUTEX_HPP
#define LIBXMP_RECURSIVE_MUTEX_HPP

#include <xmp/mutex.hpp>

namespace xmp {

// An xmp::mutex that its owner may lock again. A repair runs with it held once.
class recursive_mutex : public mutex {
public:
    explicit recursive_mutex(segment& home) {
        detail::check(xmp_mutex_init_recursive(native_handle(), home.native_handle()));
    }
};

}  // namespace xmp

#endif
