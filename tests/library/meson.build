library_tests = executable('library_tests',
  'arena.cpp', 'bad_input.cpp', 'barrier.cpp', 'condition.cpp', 'cpp.cpp', 'cpp_arena.cpp',
  'cpp_lifetimes.cpp', 'cpp_queue.cpp', 'crowds.cpp', 'damage.cpp', 'explanations.cpp',
  'fairness.cpp', 'idleness.cpp', 'map.cpp', 'mutex.cpp', 'objects.cpp', 'queue.cpp',
  'queue_closing.cpp', 'queue_loans.cpp', 'recursive_mutex.cpp', 'rwlock.cpp', 'segment.cpp',
  'semaphore.cpp', 'signal_handlers.cpp', 'threads.cpp', 'watch.cpp',
  cpp_args: ['-DSANITIZED=' + (get_option('b_sanitize') != 'none').to_string(),
             '-DDOCTEST_CONFIG_SUPER_FAST_ASSERTS'],
  cpp_pch: '../pch/suites.hpp',
  # The time goes into waiting and into the library, so optimising these would only slow the build.
  override_options: ['optimization=0'],
  dependencies: [test_support_dep, libxmp_dep, internal_dep])

foreach suite : ['mutex', 'recursive-mutex', 'fairness', 'barrier', 'condition', 'segment',
                 'objects', 'threads', 'bad-input', 'cpp', 'explanations', 'cpp-lifetimes', 'rwlock',
                 'semaphore', 'queue', 'damage', 'signal-handlers', 'arena', 'map', 'cpp-arena',
                 'queue-loans', 'queue-closing', 'cpp-queue', 'watch', 'idleness']
  test(suite, library_tests, args: ['--test-suite=' + suite], suite: 'library', timeout: 300)
endforeach
# Thousands of waiters need all the processors. It runs first, so that it waits for no other test.
test('crowds', library_tests, args: ['--test-suite=crowds'], suite: 'library', timeout: 300,
  is_parallel: false, priority: 2)

# It takes the library's place, and must be optimised for the calls to be inlined.
inlining_link_args = []
foreach call : ['xmp_mutex_lock', 'xmp_mutex_unlock', 'xmp_rwlock_rdlock', 'xmp_rwlock_unlock']
  inlining_link_args += '-Wl,--defsym=' + call + '=library'
endforeach
test('inlining',
  executable('inlining_tests', 'inlining.cpp',
    cpp_args: '-DDOCTEST_CONFIG_SUPER_FAST_ASSERTS',
    link_args: inlining_link_args,
    override_options: ['optimization=1'],
    dependencies: [doctest_main_dep, internal_dep]),
  suite: 'library')

test('atfork', executable('atfork', 'atfork.c', dependencies: [libxmp_dep, dependency('threads')]),
  suite: 'library')

test('dlopen',
  executable('dlopen_host', 'dlopen.c',
    include_directories: public_include,
    dependencies: [dependency('threads'), cpp.find_library('dl', required: false)]),
  args: libraries.get_shared_lib(),
  suite: 'library')
