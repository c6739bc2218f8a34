# The library reads glibc's robust mutex, and uses <sys/single_threaded.h>.
if not cpp.compiles('''#include <features.h>
    #if !defined __GLIBC__ || __GLIBC__ * 100 + __GLIBC_MINOR__ < 232
    #error
    #endif''', name: 'glibc 2.32 or later')
  error('libxmp needs glibc 2.32 or later; it does not work with musl or any other C library')
endif

library_sources = files(
  'arena/heap.cpp',
  'arena/map.cpp',
  'arena/undo_log.cpp',
  'linux/api/arena.cpp',
  'linux/api/arena_watch.cpp',
  'linux/api/barrier.cpp',
  'linux/api/cache.cpp',
  'linux/api/condition.cpp',
  'linux/api/dispatch.cpp',
  'linux/api/explain.cpp',
  'linux/api/map.cpp',
  'linux/api/mutex.cpp',
  'linux/api/objects.cpp',
  'linux/api/observer.cpp',
  'linux/api/placing.cpp',
  'linux/api/queue.cpp',
  'linux/api/rwlock.cpp',
  'linux/api/segment.cpp',
  'linux/api/semaphore.cpp',
  'linux/api/watch.cpp',
  'linux/cores/core_table.cpp',
  'linux/cores/fork.cpp',
  'linux/cores/handles.cpp',
  'linux/cores/index.cpp',
  'linux/cores/lifeline.cpp',
  'linux/cores/lifetime.cpp',
  'linux/cores/process.cpp',
  'linux/cores/progress.cpp',
  'linux/cores/threads.cpp',
  'linux/cores/witness.cpp',
  'linux/segment/objects.cpp',
  'linux/segment/segment_contents.cpp',
  'linux/segment/segment_file.cpp',
  'linux/segment/settings.cpp',
  'linux/segment/use_mark.cpp',
  'linux/system/callers.cpp',
  'linux/system/descriptor.cpp',
  'linux/system/error.cpp',
  'linux/system/event.cpp',
  'linux/system/file_system.cpp',
  'linux/system/futex.cpp',
  'linux/system/procfs.cpp',
  'linux/waiting/attendance.cpp',
  'linux/waiting/convoy.cpp',
  'linux/waiting/wait_list.cpp',
  'linux/waiting/lookouts.cpp',
  'linux/waiting/spinner.cpp',
  'linux/waiting/wait.cpp',
  'linux/waiting/watcher.cpp',
  'sim/cache.cpp',
  'sim/line_store.cpp',
  'sim/touched_pages.cpp',
)

# Boost.Interprocess is headers only, and no part of the interface.
boost_dep = dependency('boost', include_type: 'system')
# The map takes only xxHash's header. XXH3 has given the same hashes since version 0.8.
if not cpp.has_header_symbol('xxhash.h', 'XXH3_64bits_withSeed')
  error('libxmp needs the header of xxHash 0.8 or later, which Debian has in libxxhash-dev')
endif
system_deps = [dependency('threads'), cpp.find_library('rt', required: false)]

if wheel
  subdir('python')
  subdir_done()
endif

# Objects' sizes depend on the line size, so the loader must refuse a library built for another.
abi = {'LINE': get_option('cache_line')}
exports = configure_file(input: 'exports.map.in', output: 'exports.map',
  configuration: abi + {'HOOKS': ''})
libraries = both_libraries('libxmp', library_sources,
  dependencies: [internal_dep, boost_dep, system_deps],
  cpp_args: ['-fno-semantic-interposition'],
  cpp_pch: 'pch/standard.hpp',
  # nodelete: threads that end after a dlclose() still run the library's handler.
  link_args: ['-Wl,--version-script=' + meson.current_build_dir() / 'exports.map',
              '-Wl,-z,nodelete', '-Wl,-Bsymbolic-functions'],
  link_depends: exports,
  # Before Meson 0.63, a subproject would get its parent's standard.
  override_options: ['cpp_std=c++20'],
  version: meson.project_version(),
  install: true)

# What a user's program sees.
libxmp_dep = declare_dependency(
  link_with: libraries.get_shared_lib(),
  include_directories: public_include)
libxmp_static_dep = declare_dependency(
  link_with: libraries.get_static_lib(),
  include_directories: public_include,
  dependencies: system_deps)
# The first is also the answer to a parent project that asks for neither kind.
foreach static : get_option('default_library') == 'static' ? [true, false] : [false, true]
  meson.override_dependency('liblibxmp', static ? libxmp_static_dep : libxmp_dep, static: static)
endforeach

# For lib/inspect, and for tests that look inside.
libxmp_internals_dep = declare_dependency(
  link_with: libraries.get_static_lib(),
  dependencies: [internal_dep, boost_dep, system_deps])

import('pkgconfig').generate(libraries.get_shared_lib(),
  name: 'liblibxmp',
  description: 'Locks, barriers, semaphores and queues in shared memory that survive crashes',
  libraries_private: ['-lstdc++', '-lm'])
subdir('package')
if with_programs
  subdir('inspect')
endif
if with_tests
  subdir('python')
endif

# The checker takes the place of a sanitizer's runtime, so it cannot be built with one.
libdw_dep = dependency('libdw', required: false, include_type: 'system')
with_checker = libdw_dep.found() and not meson.is_subproject() and get_option('b_sanitize') == 'none'
if with_checker
  subdir('check')
endif
