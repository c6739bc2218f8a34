// libxmp for C++17 and later: a thin RAII layer over <xmp/xmp.h>, which documents each call.
//
// Failures throw xmp::error, a std::system_error with the errno value and the text of
// xmp_last_error().
//
// An owner's death is never swallowed. A call that takes a mutex either runs the repair function
// that you gave it, with the mutex held, or throws xmp::owner_died. If it throws that, or if the
// repair throws, the mutex is left unlocked and still marked, so the next locker is told again.
//
// A child may leave the guards that it was forked under, the standard ones too. The locks stay its
// parent's.
//
// A deadline on any clock becomes a timeout at the call, so setting that clock later has no effect.
#ifndef LIBXMP_XMP_HPP
#define LIBXMP_XMP_HPP

#include <xmp/arena.hpp>
#include <xmp/barrier.hpp>
#include <xmp/byte_queue.hpp>
#include <xmp/condition.hpp>
#include <xmp/guarded.hpp>
#include <xmp/map.hpp>
#include <xmp/mutex.hpp>
#include <xmp/queue.hpp>
#include <xmp/recursive_mutex.hpp>
#include <xmp/segment.hpp>
#include <xmp/semaphore.hpp>
#include <xmp/shared_guarded.hpp>
#include <xmp/shared_mutex.hpp>
#include <xmp/transactional.hpp>

#endif
