# The package is not built with this build's sanitizers.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif

python_peer = executable('python_peer', 'peer.cpp', dependencies: libxmp_dep)

test('python', find_program('run.sh'),
  args: [meson.current_build_dir(), python_peer, '-Dwerror=' + get_option('werror').to_string(),
         '-Dcache_line=' + get_option('cache_line')],
  suite: 'python', timeout: 900, priority: 1)
