// An eventfd that the program polls. A daemon may have closed it and reused its number, so it is
// checked before each use.
#pragma once

#include <atomic>

namespace xmp::os {

class Event {
public:
    Event();
    Event(const Event&) = delete;
    Event& operator=(const Event&) = delete;
    ~Event();

    int descriptor() const { return number_; }

    // If a newer event has this one's number, the program has closed this one.
    void make_way_for(const Event& newer) { superseded_ = superseded_ || newer.number_ == number_; }

    void raise() const;

    // False if the program has closed it.
    bool clear() const;

    // In a forked child, puts a raised one of its own under the same number. False if it cannot.
    bool renew() const;

private:
    bool is_ours() const;

    int number_;
    int brand_;
    std::atomic<bool> superseded_{false};
};

}  // namespace xmp::os
