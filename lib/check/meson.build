check_exports = configure_file(input: '../exports.map.in', output: 'exports.map',
  configuration: abi + {'HOOKS': '__tsan_*; __wrap_*; Annotate*; xmp_check_*;'})
check_library = shared_library('libxmp-check',
  'entry/accesses.cpp', 'entry/annotations.cpp', 'entry/harness.cpp', 'entry/heap.cpp',
  'entry/observer.cpp', 'entry/signals.cpp', 'entry/std_threads.cpp', 'entry/strings.cpp',
  'entry/syscalls.cpp', 'entry/threads.cpp',
  'routing/errands.cpp', 'routing/hooks.cpp', 'routing/mappings.cpp', 'routing/own_access.cpp',
  'routing/own_memory.cpp', 'routing/pauses.cpp', 'routing/registers.cpp', 'routing/watch.cpp',
  'rules/checker.cpp', 'rules/loads.cpp', 'rules/polls.cpp', 'rules/stamps.cpp', 'rules/stores.cpp',
  'reports/blame.cpp', 'reports/report.cpp', 'reports/stack.cpp',
  'records/order.cpp', 'records/shadow.cpp', 'records/siblings.cpp',
  objects: libraries.get_shared_lib().extract_objects(library_sources),
  dependencies: [internal_dep, boost_dep, system_deps, libdw_dep.as_system(),
                 cpp.find_library('atomic', required: false)],
  cpp_args: ['-fno-semantic-interposition', cpp.get_supported_arguments('-Wno-atomic-alignment')],
  cpp_pch: '../pch/standard.hpp',
  link_args: ['-Wl,--version-script=' + meson.current_build_dir() / 'exports.map',
              '-Wl,-z,nodelete', '-Wl,-Bsymbolic-functions'],
  link_depends: check_exports,
  version: meson.project_version(),
  install: true)

# One line must serve gcc and clang. Through -Wp, the compiler instruments but the driver does not
# link its own runtime. check.flags stops clang from leaving out the load of `x += 1`, from
# merging code of two source lines, and from making vectors too wide to instrument. check.specs,
# which clang ignores, makes gcc drop those options and use its own. They are in a file because
# build tools would fold the repeated -mllvm.
# Both make volatile accesses tell themselves apart. check.h comes before every source.
check_compile_args = [
  '-Wp,-fsanitize=thread', '-Wno-unused-command-line-argument', '-fno-optimize-sibling-calls',
  '-fno-lto',
]
string_functions = [
  'memcpy', 'memmove', 'memset', 'memcmp', 'memchr', 'strcmp', 'strncmp', 'strlen', 'strnlen',
  'strcpy', 'strncpy', 'strcat', 'snprintf', 'sprintf', 'vsnprintf',
]
foreach name : string_functions
  check_compile_args += '-fno-builtin-' + name
endforeach

# The functions that the sources in entry/ define.
wraps = '-Wl'
foreach name : string_functions + [
  '__memcpy_chk', '__memmove_chk', '__memset_chk',
  'mmap', 'mmap64', 'shmat', 'sem_open', 'munmap', '_exit', '_Exit', 'quick_exit', 'wait', 'waitpid',
  'wait4', 'waitid', 'write', 'send', 'read', 'recv', 'eventfd_write', 'eventfd_read',
  'pthread_create', 'pthread_join', 'pthread_mutex_lock', 'pthread_mutex_trylock',
  'pthread_mutex_timedlock', 'pthread_mutex_unlock', 'pthread_spin_lock', 'pthread_spin_trylock',
  'pthread_spin_unlock', 'pthread_cond_wait', 'pthread_cond_timedwait', 'pthread_cond_clockwait',
  'pthread_barrier_wait',
  'sem_post', 'sem_wait', 'sem_trywait', 'sem_timedwait', 'sleep', 'usleep', 'nanosleep',
  'sched_yield',
  '_ZNSt6thread15_M_start_threadESt10unique_ptrINS_6_StateESt14default_deleteIS1_EEPFvvE',
  '_ZNSt6thread4joinEv', '_ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE',
  'sigaction', 'signal', '__sysv_signal', 'sigprocmask', 'pthread_sigmask', 'kill', 'sigqueue',
  'raise', 'pthread_kill', 'sigwait', 'sigwaitinfo', 'sigtimedwait', 'sigsuspend', 'pause',
  'free', 'realloc', '_ZdlPv', '_ZdaPv', '_ZdlPvm', '_ZdlPvSt11align_val_t',
  '_ZdaPvSt11align_val_t', '_ZdlPvmSt11align_val_t',
  'AnnotateIgnoreSyncBegin', 'AnnotateIgnoreSyncEnd',
]
  wraps += ',--wrap=' + name
endforeach

check_directory = get_option('libdir') / 'liblibxmp'
install_data('check.flags', 'check.h', 'check.specs', install_dir: check_directory)
here = meson.current_source_dir()

import('pkgconfig').generate(check_library,
  name: 'liblibxmp-check',
  description: 'libxmp with a checker that names the source lines of cache mistakes',
  libraries: wraps,
  extra_cflags: ['-specs=${checkdir}/check.specs', '@${checkdir}/check.flags',
                 '-include${checkdir}/check.h', check_compile_args],
  variables: ['checkdir=${prefix}' / check_directory],
  uninstalled_variables: ['checkdir=' + here])

# What a checked program sees.
libxmp_check_dep = declare_dependency(
  link_with: check_library,
  include_directories: public_include,
  compile_args: ['-specs=' + here / 'check.specs', '@' + here / 'check.flags',
                 '-include' + here / 'check.h', check_compile_args],
  link_args: wraps)
