#   *_demo.cpp   demos, to run and watch
#   examples     programs to copy
#   tools        xmpctl and xmp_stress
#   xtensa       the demos for bare metal
#   support      what the demos and the tools share

# Flags, processes, logging and output. The libraries that are slow to compile stay in here.
program_support_dep = declare_dependency(
  link_with: static_library('program_support',
    'support/crew.cpp', 'support/flags.cpp', 'support/machine.cpp', 'support/program.cpp',
    'support/report.cpp', 'support/temporary_segment.cpp',
    include_directories: public_include,
    dependencies: [
      dependency('CLI11', include_type: 'system'),
      dependency('nlohmann_json', include_type: 'system'),
      dependency('spdlog', include_type: 'system'),
    ],
    # Nothing in it is timed, so the build need not wait for the optimiser.
    override_options: ['optimization=0']),
  include_directories: include_directories('.'))

# So that installed programs find the library under any prefix, even once the tree has moved.
program_rpath = '$ORIGIN'
foreach _ : get_option('bindir').split('/')
  program_rpath = program_rpath / '..'
endforeach
if get_option('bindir').startswith('/')
  program_rpath = get_option('prefix')
endif
program_rpath = program_rpath / get_option('libdir')

xmp_mutex_demo = executable('xmp_mutex_demo', 'mutex_demo.cpp',
  dependencies: [program_support_dep, libxmp_dep], install: true, install_rpath: program_rpath)
xmp_barrier_demo = executable('xmp_barrier_demo', 'barrier_demo.cpp',
  dependencies: [program_support_dep, libxmp_dep], install: true, install_rpath: program_rpath)

xmp_crash_demo = executable('xmp_crash_demo', 'crash_demo.cpp',
  dependencies: [program_support_dep, libxmp_dep, dependency('threads')])

subdir('examples')

stress_sources = []
foreach name : ['books', 'main', 'monitor', 'oracle', 'other_locks', 'queues', 'quiet_rounds',
                'sabotage', 'supervisor', 'team', 'worker']
  stress_sources += 'tools/stress' / name + '.cpp'
endforeach
# A library, so that the tests can link the same code to a libxmp with faults in it.
stress_dep = declare_dependency(
  link_whole: static_library('stress',
    stress_sources,
    include_directories: public_include),
  dependencies: [program_support_dep, libxmp_dep, system_deps])
xmp_stress = executable('xmp_stress',
  dependencies: stress_dep, install: true, install_rpath: program_rpath)

xmpctl = executable('xmpctl', 'tools/xmpctl/main.cpp', 'tools/xmpctl/tables.cpp',
  dependencies: [program_support_dep, inspect_dep], install: true)
