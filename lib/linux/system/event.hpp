// An eventfd that the program polls. A daemon may have closed it and reused its number, so it is
// checked before each use.
#pragma once

namespace xmp::os {

class Event {
public:
    Event();
    Event(const Event&) = delete;
    Event& operator=(const Event&) = delete;
    ~Event();

    int descriptor() const { return number_; }

    void raise() const;

    // False if the program has closed it.
    bool clear() const;

    // In a forked child, puts a raised one of its own under the same number. False if it cannot.
    bool renew() const;

private:
    bool is_ours() const;

    int number_;
    int brand_;
};

}  // namespace xmp::os
