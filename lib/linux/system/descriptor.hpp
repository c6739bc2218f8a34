// File descriptors, in a process whose program may close them all and reuse their numbers.
#pragma once

#include <sys/stat.h>

#include <atomic>
#include <cstdint>
#include <string>
#include <utility>

namespace xmp::os {

// One that lasts no longer than a call into the library.
class Descriptor {
public:
    explicit Descriptor(int number = -1) : number_(number) {}

    // As open(), but never on a standard stream's number, where a print would overwrite the file.
    static Descriptor open(const std::string& path, int flags, mode_t mode = 0);

    Descriptor(Descriptor&& other) noexcept : number_(other.release()) {}
    Descriptor& operator=(Descriptor other) noexcept {
        std::swap(number_, other.number_);
        return *this;
    }
    ~Descriptor();

    explicit operator bool() const { return number_ >= 0; }
    int get() const { return number_; }
    int release() { return std::exchange(number_, -1); }

private:
    int number_;
};

// Which file, whatever it is called.
struct FileId {
    dev_t device;
    ino_t inode;

    bool operator==(const FileId&) const = default;
    bool is_open_as(int descriptor) const;
    bool is_at(const std::string& path) const;
};

// A new open file description, with locks of its own, of the file that is open as `descriptor`.
// Failing that, of the file at `path`. Empty if neither leads to `file`.
Descriptor reopen(FileId file, int descriptor, const std::string& path, int access);

// One that outlasts the call. It is checked before each use, and opened again if it has gone.
class KeptDescriptor {
public:
    // `shared` says that the program has a descriptor of the same description.
    KeptDescriptor(Descriptor descriptor, FileId file, std::string path, bool shared);
    KeptDescriptor(const KeptDescriptor&) = delete;
    KeptDescriptor& operator=(const KeptDescriptor&) = delete;
    ~KeptDescriptor();

    // -1 if the program has closed it and the file has no name.
    int get() const;

    // Whether it has been one and the same description ever since it had been opened again that
    // many times.
    unsigned reopenings() const { return reopenings_; }
    bool is_unchanged_since(unsigned reopenings) const {
        return is_ours() && reopenings_ == reopenings;
    }

    FileId file() const { return file_; }
    const std::string& path() const { return path_; }
    Descriptor reopen(int access) const { return os::reopen(file_, get(), path_, access); }

private:
    bool is_ours() const;

    mutable std::atomic<int> number_;
    FileId file_;
    std::string path_;
    // Our descriptions stand at this offset, which tells them from the program's of the same file.
    off_t brand_;
    mutable std::atomic<bool> branded_;
    mutable std::atomic<unsigned> reopenings_{0};
};

// Keeps a description, and so its locks, alive by mapping one page of it. Unlike a descriptor, the
// mapping is out of the program's reach. That fails where a mapping holds some other file, as on
// overlayfs.
class Pin {
public:
    Pin() = default;
    Pin(int descriptor, bool inherited);

    // Holds a read lock on the byte until the address space ends, and no child inherits it. Empty
    // unless the lock has been seen to outlast its descriptor, which is closed.
    static Pin with_lock(Descriptor own, uint64_t byte, const KeptDescriptor& same_file);

    Pin(Pin&& other) noexcept : page_(std::exchange(other.page_, nullptr)) {}
    Pin& operator=(Pin other) noexcept {
        std::swap(page_, other.page_);
        return *this;
    }
    ~Pin();

    explicit operator bool() const { return page_ != nullptr; }

    // In a child that did not inherit it, where the address may have another use.
    void forget() { page_ = nullptr; }

private:
    void* page_ = nullptr;
};

}  // namespace xmp::os
