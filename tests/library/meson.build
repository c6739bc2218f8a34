library_tests = executable('library_tests',
  'mutex.cpp',
  dependencies: [test_support_dep, libxmp_dep])

foreach suite : ['mutex']
  test(suite, library_tests, args: ['--test-suite=' + suite], suite: 'library', timeout: 300)
endforeach
