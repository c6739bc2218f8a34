# The scripts build their programs as a user does, from the pkg-config line.
# Ten runs of each case; give verdicts.sh a larger number for more.
foreach compiler : ['gcc', 'clang']
  foreach level : ['-O0', '-O2']
    test('verdicts ' + compiler + level, find_program('verdicts.sh'),
      args: [meson.project_build_root(), compiler, level, '10'],
      depends: check_library, suite: 'check', timeout: 600)
    test('firmware ' + compiler + level, find_program('firmware.sh'),
      args: [meson.project_build_root(), compiler, level, '1'],
      depends: check_library, suite: 'check', timeout: 600)
  endforeach
endforeach

test('sources', find_program('sources.sh'),
  args: [meson.project_build_root(), check_ring, check_driver], suite: 'check', timeout: 600)

checked_programs = []
foreach name : ['mutex_demo', 'barrier_demo']
  checked_programs += executable('checked_' + name, '../../demos' / name + '.cpp',
    dependencies: [program_support_dep, libxmp_check_dep],
    override_options: ['optimization=0'])
endforeach

test('programs', find_program('programs.sh'),
  args: [meson.project_build_root(), checked_programs], suite: 'check', timeout: 600)
