project('liblibxmp', 'c', 'cpp',
  version: '1.2.0',
  meson_version: '>= 0.61',
  default_options: ['buildtype=debugoptimized', 'c_std=c99', 'cpp_std=c++20', 'warning_level=3'])

cpp = meson.get_compiler('cpp')
firmware = host_machine.system() == 'none'
wheel = get_option('wheel')
library_only = meson.is_subproject() or wheel
with_tests = get_option('tests').disable_auto_if(library_only).allowed()
# The tests run the programs.
with_programs = with_tests or get_option('programs').disable_auto_if(library_only).allowed()

add_project_arguments('-Wshadow', '-Wconversion', language: ['c', 'cpp'])

subdir('include/xmp')
public_include = include_directories('include')

# Static TLS is quick, and safe in a signal handler. But a Python module needs neither, and may be
# loaded when there is none left.
tls_args = firmware or wheel ? [] : ['-ftls-model=initial-exec']

# The library's private headers, for itself and for tests that look inside.
internal_dep = declare_dependency(
  include_directories: [public_include, include_directories('lib')],
  compile_args: ['-DXMP_LINE_BYTES=' + get_option('cache_line'), '-DXMP_NO_INLINE', tls_args])

if firmware
  subdir('lib/xtensa')
  if with_programs
    subdir('demos/xtensa')
  endif
  if with_tests
    subdir('tests/xtensa/firmware')
  endif
  subdir_done()
endif

subdir('lib')
if with_programs
  subdir('demos')
endif
if with_tests
  subdir('tests')
endif
