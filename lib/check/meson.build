check_exports = configure_file(input: '../exports.map.in', output: 'exports.map',
  configuration: abi + {'HOOKS': '__tsan_*; __wrap_*;'})
check_library = shared_library('libxmp-check',
  'accesses.cpp', 'checker.cpp', 'libc.cpp', 'observer.cpp', 'order.cpp', 'report.cpp',
  'shadow.cpp', 'stack.cpp', 'watch.cpp',
  objects: libraries.get_shared_lib().extract_objects(library_sources),
  dependencies: [internal_dep, boost_dep, system_deps, libdw_dep.as_system(),
                 cpp.find_library('atomic', required: false)],
  cpp_args: ['-fno-semantic-interposition', cpp.get_supported_arguments('-Wno-atomic-alignment')],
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
check_compile_args = [
  '-Wp,-fsanitize=thread', '-Wno-unused-command-line-argument', '-fno-builtin-memcpy',
  '-fno-builtin-memmove', '-fno-builtin-memset', '-U_FORTIFY_SOURCE',
  '-fno-optimize-sibling-calls', '-fno-lto',
]

# The functions that libc.cpp defines.
wraps = '-Wl'
foreach name : [
  'memcpy', 'memmove', 'memset', '__memcpy_chk', '__memmove_chk', '__memset_chk', '_exit', '_Exit',
  'quick_exit', 'wait', 'waitpid', 'wait4', 'waitid', 'write', 'send', 'sem_post', 'read', 'recv',
  'sem_wait',
]
  wraps += ',--wrap=' + name
endforeach

check_directory = get_option('libdir') / 'liblibxmp'
install_data('check.flags', 'check.specs', install_dir: check_directory)
here = meson.current_source_dir()

import('pkgconfig').generate(check_library,
  name: 'liblibxmp-check',
  description: 'libxmp with a checker that names the source lines of cache mistakes',
  libraries: wraps,
  extra_cflags: ['-specs=${checkdir}/check.specs', '@${checkdir}/check.flags', check_compile_args],
  variables: ['checkdir=${prefix}' / check_directory],
  uninstalled_variables: ['checkdir=' + here])

# What a checked program sees.
libxmp_check_dep = declare_dependency(
  link_with: check_library,
  include_directories: public_include,
  compile_args: ['-specs=' + here / 'check.specs', '@' + here / 'check.flags', check_compile_args],
  link_args: wraps)
