# libxmp as an outsider meets it. Outsiders' programs are not built with this build's sanitizers.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif

worker_kills = shared_module('worker_kills', 'worker_kills.c',
  include_directories: public_include, dependencies: cpp.find_library('dl', required: false))

adoption_tests = executable('adoption_tests',
  'examples.cpp', 'release.cpp', 'release_1_1.cpp', 'stored_segment.cpp',
  cpp_args: ['-DEXAMPLES="@0@/"'.format(meson.project_build_root() / 'demos/examples'),
             '-DWORKER_KILLS="@0@"'.format(worker_kills.full_path()),
             '-DSTORED_SEGMENT="@0@"'.format(meson.current_source_dir() / 'format-1.gz')],
  override_options: ['optimization=0'],
  dependencies: [test_support_dep, libxmp_dep, internal_dep, boost_dep])
foreach suite : ['examples', 'stored-segment']
  test(suite, adoption_tests,
    args: '--test-suite=' + suite, depends: [examples, worker_kills], suite: 'adoption',
    timeout: 300)
endforeach

executable('make_stored_segment', 'make_stored_segment.c', dependencies: libxmp_dep)

# So that the lint knows how to compile them. The scripts build them in their own ways.
static_library('outsiders',
  'late_list.c', 'plugin.c', 'release_peer.c', 'release_peer_1_1.c', 'static_tls.c', 'threads.c',
  include_directories: public_include, build_by_default: false)

foreach name : ['release', 'wrap', 'hosts', 'deb', 'manual', 'headers', 'cmake', 'pkg-config', 'abi']
  test(name, find_program(name + '.sh'),
    args: meson.project_build_root(),
    depends: [libraries.get_shared_lib(), libraries.get_static_lib(), adoption_tests],
    suite: 'adoption',
    timeout: 600)
endforeach
