# The host build's way into cross builds, whose own tests are in firmware/. The tools are looked for
# when a test runs, so installing them needs no new configuration.
cross = find_program('cross.sh')
cross_builds = meson.current_build_dir() / 'builds'
werror = '-Dwerror=' + get_option('werror').to_string()
cross_options = [
  # QEMU's core has 32-byte lines.
  '-Dcache_line=' + (get_option('cache_line') == '16' ? '32' : get_option('cache_line')),
  werror,
]

foreach form : ['s32ri', 'memw', 'uncached']
  test('xtensa-' + form, cross,
    args: [cross_builds, form, 'test', cross_options],
    suite: 'xtensa',
    timeout: 300)
endforeach

test('xtensa-longest-lines', cross,
  args: [cross_builds / 'longest-lines', 's32ri', 'test', '-Dcache_line=256', werror],
  suite: 'xtensa',
  timeout: 300)

foreach name : ['test_mutex', 'test_barrier']
  run_target(name, command: [cross, cross_builds, 's32ri', name, cross_options])
endforeach
