# Part of the cross build only. tests/xtensa gives the host build the same two targets.
qemu = find_program('qemu.sh')

board_dep = declare_dependency(
  sources: files('board.c', 'start.S'),
  include_directories: ['.', public_include],
  link_args: ['-T', meson.current_source_dir() / 'memory.ld'])
board_script = files('memory.ld')
board_port = files('port.c')

example_sources = {'mutex': files('mutex_test.c'), 'barrier': files('barrier_test.c')}
examples = {}
foreach name, source : example_sources
  image = executable(name + '_test.elf', source, board_port,
    dependencies: [board_dep, libxmp_dep],
    link_depends: board_script,
    link_language: 'c')
  examples += {name: image}
  run_target('test_' + name, command: [qemu, image, '2'])
endforeach
