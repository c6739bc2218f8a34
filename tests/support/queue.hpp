// A queue of text, used with no waiting. A child may call all of these.
#pragma once

#include <algorithm>
#include <cerrno>

#include "segment.hpp"

namespace test {

inline int send_now(xmp_queue* queue, const std::string& text) {
    return xmp_queue_send_for(queue, text.data(), text.size(), 0);
}

inline void* reserved(xmp_queue* queue, const std::string& text) {
    void* place = nullptr;
    MUST_EQ(xmp_queue_reserve(queue, &place, 0), 0);
    std::ranges::copy(text, static_cast<char*>(place));
    return place;
}

inline const void* claimed(xmp_queue* queue, int expected = 0) {
    const void* lent = nullptr;
    MUST_EQ(xmp_queue_claim(queue, &lent, nullptr, 0), expected);
    return lent;
}

inline xmp_queue_info info_of(xmp_queue* queue) {
    xmp_queue_info info;
    MUST_EQ(xmp_queue_get_info(queue, &info, sizeof info), 0);
    return info;
}

inline std::string counts(xmp_queue* queue) {
    const xmp_queue_info info = info_of(queue);
    return std::to_string(info.queued) + " queued, " + std::to_string(info.claimed) + " claimed, " +
           std::to_string(info.reserved) + " reserved";
}

// Each message is followed by a space, and before that by "!" if it came with EOWNERDEAD.
inline std::string all_received(xmp_queue* queue) {
    std::string all;
    std::string buffer(1 << 17, '\0');
    for (size_t size = 0;;) {
        const int result = xmp_queue_receive_for(queue, buffer.data(), buffer.size(), &size, 0);
        if (result != 0 && result != EOWNERDEAD) {
            MUST(result == ETIMEDOUT || result == EPIPE);
            return all;
        }
        all += buffer.substr(0, size) + (result == 0 ? " " : "! ");
    }
}

// Whether an empty queue takes exactly its capacity, each in a cell of its own.
inline bool has_all_its_places(xmp_queue* queue) {
    std::string sent;
    uint64_t count = 0;
    for (; send_now(queue, std::to_string(count)) == 0; ++count) {
        sent += std::to_string(count) + ' ';
    }
    return count == info_of(queue).capacity && all_received(queue) == sent;
}

}  // namespace test
