doctest_dep = dependency('doctest', include_type: 'system', required: false)
if not doctest_dep.found()
  # Debian's package describes itself only to CMake, which may be missing.
  cpp.has_header('doctest/doctest.h', required: true)
  doctest_dep = declare_dependency()
endif
tests_include = include_directories('.')

doctest_main_dep = declare_dependency(
  link_whole: static_library('doctest_main', 'support/main.cpp',
    dependencies: doctest_dep, override_options: ['optimization=0']),
  dependencies: doctest_dep)

# The helpers that the doctest suites use. Each suite chooses which library to link.
test_support_dep = declare_dependency(
  link_whole: static_library('test_support', 'support/process.cpp', 'support/segment.cpp',
    include_directories: public_include,
    dependencies: doctest_dep),
  include_directories: tests_include,
  dependencies: [doctest_main_dep, dependency('threads')])

# The guest of tests/arm has no dynamic loader, and runs only the first three folders.
static_guest = meson.get_external_property('static_guest', false)
if static_guest
  libxmp_dep = libxmp_static_dep
endif

subdir('library')
subdir('crash')
subdir('sim')
if static_guest
  subdir_done()
endif

subdir('bench')
subdir('adoption')
subdir('programs')
subdir('python')
subdir('xtensa')
subdir('explorer')
if with_checker
  subdir('check')
endif
