# Built only on request, by ./run bench.
kit_dep = dependency('ck', required: false, include_type: 'system')
lmdb_dep = dependency('lmdb', required: false, include_type: 'system')
if not kit_dep.found() or not lmdb_dep.found()
  subdir_done()
endif

spin_peers = shared_library('spin_peers', 'spin_peers.c',
  dependencies: kit_dep,
  override_options: ['c_std=gnu99'],
  build_by_default: false)

programs = []
mpi_dep = dependency('ompi-c', required: false, include_type: 'system')
if mpi_dep.found()
  programs += executable('mpi_barrier', 'mpi_barrier.c',
    dependencies: mpi_dep,
    build_by_default: false)
endif

iceoryx_dep = dependency('iceoryx_binding_c', method: 'cmake', required: false,
  modules: 'iceoryx_binding_c::iceoryx_binding_c', include_type: 'system')
roudi = find_program('iox-roudi', required: false)
if iceoryx_dep.found() and roudi.found()
  iceoryx_dep = declare_dependency(dependencies: iceoryx_dep,
    compile_args: '-DROUDI_PROGRAM="@0@"'.format(roudi.full_path()))
endif

programs += executable('xmp_bench',
  'barrier_cases.cpp', 'call_cases.cpp', 'chart.cpp', 'harness.cpp', 'main.cpp', 'map_cases.cpp',
  'mutex_cases.cpp', 'pipeline_cases.cpp', 'queue_cases.cpp', 'results.cpp', 'rwlock_cases.cpp',
  'scale_cases.cpp', 'semaphore_cases.cpp', 'tables.cpp', 'waiting_cases.cpp',
  '../support/process.cpp',
  cpp_args: '-DMPI_BARRIER_PROGRAM="@0@"'.format(meson.current_build_dir() / 'mpi_barrier'),
  include_directories: tests_include,
  link_with: spin_peers,
  dependencies: [libxmp_dep, boost_dep, lmdb_dep, iceoryx_dep,
                 dependency('CLI11', include_type: 'system'),
                 dependency('nlohmann_json', include_type: 'system'), dependency('threads')],
  build_by_default: false)

alias_target('bench', programs)
