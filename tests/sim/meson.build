sim_tests = executable('sim_tests',
  'cache.cpp', 'programs.cpp', 'views.cpp',
  dependencies: [test_support_dep, libxmp_internals_dep])

foreach suite : ['cache', 'textbook', 'programs', 'views']
  test(suite, sim_tests, args: ['--test-suite=' + suite], suite: 'sim', timeout: 300)
endforeach
