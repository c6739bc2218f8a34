// Takes system calls away from the calling child, as a sandbox would.
#pragma once

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <bit>
#include <cstddef>

#include "process.hpp"

namespace test {

inline void install(std::vector<sock_filter> program) {
    const sock_fprog filter{static_cast<unsigned short>(program.size()), program.data()};
    MUST_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    MUST_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
}

// Gives `verdict` to the call if the masked low half of that argument has the value.
inline void filter(uint32_t call, uint32_t verdict, uint32_t argument = 0, uint32_t mask = 0,
                   uint32_t value = 0) {
    const uint32_t low_half = std::endian::native == std::endian::little ? 0 : 4;
    const uint32_t place = uint32_t{offsetof(seccomp_data, args)} + 8 * argument + low_half;
    install({BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
             BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 4),
             BPF_STMT(BPF_LD | BPF_W | BPF_ABS, place), BPF_STMT(BPF_ALU | BPF_AND | BPF_K, mask),
             BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1), BPF_STMT(BPF_RET | BPF_K, verdict),
             BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)});
}

inline void deny(uint32_t call, uint32_t error) {
    filter(call, SECCOMP_RET_ERRNO | error);
}

}  // namespace test
