doctest_dep = dependency('doctest', include_type: 'system', required: false)
if not doctest_dep.found()
  # Debian's package describes itself only to CMake, which may be missing.
  cpp.has_header('doctest/doctest.h', required: true)
  doctest_dep = declare_dependency()
endif
tests_include = include_directories('.')

# main() and the helpers that every doctest suite uses. The suite chooses which library to link.
test_support_dep = declare_dependency(
  link_whole: static_library('test_support',
    'support/main.cpp', 'support/process.cpp', 'support/segment.cpp',
    include_directories: public_include,
    dependencies: doctest_dep),
  include_directories: tests_include,
  dependencies: [doctest_dep, dependency('threads')])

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
