# xmp_stress, with its calls to the library passing through faults.cpp.
faulty_link_args = []
foreach call : ['xmp_inline_current', 'xmp_mutex_lock', 'xmp_mutex_unlock', 'xmp_cache_invalidate',
                'xmp_barrier_wait', 'xmp_semaphore_wait_for']
  faulty_link_args += '-Wl,--wrap=' + call
endforeach
faulty_stress = executable('faulty_stress', 'faults.cpp',
  dependencies: stress_dep, link_args: faulty_link_args)

program_tests = executable('program_tests', 'demos.cpp', 'run.cpp', 'stress.cpp', 'xmpctl.cpp',
  cpp_args: ['-DBUILD_ROOT="@0@"'.format(meson.project_build_root()),
             '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root())],
  override_options: ['optimization=0'],
  dependencies: [test_support_dep, libxmp_dep, dependency('nlohmann_json', include_type: 'system')])

foreach suite : ['demos', 'stress', 'xmpctl']
  test(suite, program_tests, args: ['--test-suite=' + suite], suite: 'programs', timeout: 300,
    priority: suite == 'stress' ? 1 : 0,
    depends: [xmp_mutex_demo, xmp_barrier_demo, xmp_crash_demo, xmp_stress, xmpctl, faulty_stress])
endforeach
