sanitized = get_option('b_sanitize') != 'none'
crash_args = ['-DDOCTEST_CONFIG_SUPER_FAST_ASSERTS']

peer = executable('crash_peer', 'peer.c', link_language: 'cpp', dependencies: libxmp_internals_dep)
crash_args += '-DPEER="@0@"'.format(peer.full_path())
peers = [peer]

if not sanitized and host_machine.cpu_family() == 'x86_64' and cpp.links(
    '#include <cerrno>\n#include <string>\nint main() {}', args: '-m32', name: '32-bit programs')
  # Clang cannot see that the 64-bit fields are aligned, and leaves the question to libatomic.
  clang = cpp.get_id() == 'clang'
  peer32 = executable('crash_peer32', 'peer.c', library_sources,
    c_args: '-m32',
    cpp_args: ['-m32', clang ? '-Wno-atomic-alignment' : []],
    link_args: ['-m32', clang ? '-latomic' : []],
    dependencies: [internal_dep, boost_dep, system_deps],
    override_options: ['optimization=0', 'debug=false', 'unity=on', 'unity_size=100'])
  crash_args += '-DPEER32="@0@"'.format(peer32.full_path())
  peers += peer32
elif meson.has_external_property('peer32')
  # It needs another compiler, and so comes from another build.
  crash_args += '-DPEER32="@0@"'.format(
    meson.project_build_root() / meson.get_external_property('peer32'))
endif

crash_tests = executable('crash_tests',
  'arena_stepping.cpp', 'bare_forks.cpp', 'deaths.cpp', 'descriptors.cpp', 'environment.cpp',
  'exits.cpp', 'files.cpp', 'homes.cpp', 'lifetimes.cpp', 'odd_files.cpp', 'queue_stepping.cpp',
  'reuse.cpp', 'silent_deaths.cpp', 'stepping.cpp', 'stranded.cpp', 'waking.cpp',
  '../../demos/tools/stress/sabotage.cpp',
  include_directories: include_directories('../../demos'),
  cpp_args: crash_args,
  cpp_pch: '../pch/suites.hpp',
  # Lazy binding would add thousands of instructions to step through.
  link_args: ['-Wl,-z,now', '-Wl,--wrap=syscall'],
  override_options: ['optimization=0'],
  dependencies: [test_support_dep, libxmp_internals_dep])

crash_suites = ['bare-forks', 'deaths', 'descriptors', 'environment', 'exits', 'files', 'homes',
                'lifetimes', 'odd-files', 'reuse', 'silent-deaths', 'stranded', 'waking']
# A sanitizer multiplies the instructions in a call, and stepping costs their square.
foreach suite : crash_suites + (sanitized ? [] : ['stepping', 'arena-stepping'])
  test(suite, crash_tests, args: ['--test-suite=' + suite], suite: 'crash', depends: peers,
    # LeakSanitizer cannot let a process exit that has no /proc.
    env: suite == 'environment' ? ['LSAN_OPTIONS=detect_leaks=0'] : [],
    timeout: suite == 'arena-stepping' ? 900 : 300, priority: suite == 'arena-stepping' ? 1 : 0)
endforeach
