#include "witness.hpp"

#include "incarnation.hpp"
#include "lifeline.hpp"
#include "linux/system/entropy.hpp"
#include "linux/system/procfs.hpp"
#include "linux/system/quiet.hpp"

namespace xmp::os {
namespace {

// In a name by lock: the lock may outlast the process, so ask by pid as well.
constexpr uint64_t may_linger = 1;

// A name by pid has this bit, then the namespace, then the pid.
constexpr uint64_t by_pid = uint64_t{1} << 63;
constexpr unsigned pid_bits = 24;

}  // namespace

uint64_t Witness::pid_name(pid_t pid) {
    const uint64_t space = pid_namespace();
    return space != 0 ? by_pid | space << pid_bits | static_cast<uint64_t>(pid) : 0;
}

pid_t Witness::pid_in(uint64_t name) {
    return static_cast<pid_t>(name % (uint64_t{1} << pid_bits));
}

Witness::~Witness() {
    if (incarnation_ != incarnation()) {
        lock_.forget();
    }
}

ProcessNames Witness::own_names() {
    if (incarnation_ != incarnation()) {
        lock_.forget();
        pid_ = getpid();
        names_ = {take_lock(), pid_name(pid_)};
        incarnation_ = incarnation();
    }
    return names_;
}

bool Witness::is_watching() {
    return own_names().by_pid != 0 || lock_;
}

uint64_t Witness::take_lock() {
    const uint64_t name = (random_bits() | 2) & ~by_pid & ~may_linger;
    const KeptDescriptor& kept = segment_.file.kept();
    if (segment_.file.mappings_keep_locks()) {
        lock_ = Pin::with_lock(kept.reopen(O_RDONLY), far_byte(name), kept);
    }
    // An emulator that has no robust list may also let a child inherit the page.
    return !lock_ ? 0 : name | (kernel_reports_death() ? 0 : may_linger);
}

uint64_t Witness::best_of(ProcessNames names) {
    if (names.by_pid != 0 && (names.by_lock == 0 || (names.by_lock & may_linger) != 0)) {
        return names.by_pid;
    }
    return names.by_lock != 0 ? names.by_lock : by_pid;
}

ProcessNames Witness::names_in(uint64_t best) {
    return (best & by_pid) != 0 ? ProcessNames{0, best} : ProcessNames{best, 0};
}

Witness::Verdict Witness::ask(ProcessNames names) const {
    if (incarnation_ != 0 && incarnation_ == incarnation() && names.by_lock == names_.by_lock &&
        names.by_pid == names_.by_pid) {
        return Verdict::running;
    }
    const Quiet quiet;
    const KeptDescriptor& kept = segment_.file.kept();
    // Where our own lock would not last, neither has that of version 1.1, which did not check.
    if (names.by_lock != 0 && segment_.file.mappings_keep_locks() && kept.get() >= 0) {
        const unsigned reopenings = kept.reopenings();
        // Unlike F_OFD_GETLK, this also sees the locks of the description that it asks through.
        const struct flock found = on_byte(kept.get(), F_GETLK, F_WRLCK, far_byte(names.by_lock));
        // Another thread may just have given the number to another file.
        if (found.l_type == F_UNLCK && kept.is_unchanged_since(reopenings)) {
            return Verdict::ended;
        }
        if (found.l_type == F_RDLCK && !is_foreign(found) && (names.by_lock & may_linger) == 0) {
            return Verdict::running;
        }
    }
    const pid_t pid = pid_in(names.by_pid);
    const std::optional<bool> ended =
        pid != 0 && names.by_pid == pid_name(pid) ? has_ended(pid) : std::nullopt;
    if (!ended) {
        return Verdict::unknown;
    }
    return *ended ? Verdict::ended : Verdict::running;
}

}  // namespace xmp::os
