// How the C++ layer reports failures: see <xmp/xmp.hpp>.
#ifndef LIBXMP_ERROR_HPP
#define LIBXMP_ERROR_HPP

#include <cerrno>
#include <string>
#include <system_error>

#include <xmp/xmp.h>

namespace xmp {

// A mutex's owner or a barrier's member died.
class owner_died : public std::system_error {
public:
    explicit owner_died(const std::string& what)
        : std::system_error(EOWNERDEAD, std::generic_category(), what) {}
};

namespace detail {

inline void check(int result) {
    if (result == EOWNERDEAD) {
        throw owner_died(xmp_last_error());
    }
    if (result > 0) {
        throw std::system_error(result, std::generic_category(), xmp_last_error());
    }
}

}  // namespace detail

}  // namespace xmp

#endif
