# The tests of a cross build. Those that run code run it on QEMU.
image_options = {
  'dependencies': [board_dep, libxmp_dep],
  'link_depends': board_script,
  'link_language': 'c',
}
deadline = 90  # beyond that of qemu.sh, which explains itself

control = executable('control.elf', example_sources['mutex'], board_port, 'no_lock.c',
  link_args: '-Wl,--wrap=' + ',--wrap='.join(
    'xmp_mutex_trylock', 'xmp_mutex_lock_data', 'xmp_mutex_unlock', 'xmp_mutex_unlock_data',
    'xmp_mutex_owner'),
  kwargs: image_options)
gate = executable('gate.elf', 'gate.c', board_port, kwargs: image_options)
racing = executable('racing.elf', 'racing.c', board_port, kwargs: image_options)
from_manual = custom_target(input: meson.project_source_root() / 'docs/xtensa.md',
  output: 'from_manual.c',
  command: ['sed', '-n', '/^#include/,/^}$/p', '@INPUT@'],
  capture: true)
manual = executable('manual.elf', 'manual.c', from_manual, board_port, kwargs: image_options)

foreach cores : ['2', '4']
  foreach name, image : examples + {'gate': gate, 'manual': manual, 'racing': racing}
    test(f'@name@-on-@cores@', qemu, args: [image, cores], timeout: deadline)
  endforeach
  test(f'control-on-@cores@', find_program('control.sh'),
    args: [qemu.full_path(), control, cores],
    timeout: deadline)
endforeach

calls = executable('calls.elf', 'calls.c', kwargs: image_options)
test('calls', qemu, args: [calls, '2'], timeout: deadline)
test('port', qemu,
  args: [executable('port.elf', 'port.c', kwargs: image_options), '1'],
  timeout: deadline)

# The library's source again, against a stand-in for the vendor's headers.
vendor = executable('vendor.elf', 'vendor.c', firmware_sources,
  cpp_args: firmware_args,
  include_directories: 'sdk',
  kwargs: image_options + {'dependencies': [board_dep, internal_dep]})
test('vendor', qemu, args: [vendor, '1'], timeout: deadline)

release_sync = cpp.get_define('XCHAL_HAVE_RELEASE_SYNC') != '0'
cached = cpp.get_define('XCHAL_DCACHE_SIZE') != '0'
test('trace-' + (cached ? '' : 'uncached-') + (release_sync ? 's32ri' : 'memw'),
  find_program('trace.sh'),
  args: [qemu.full_path(), examples['mutex'], '+wsr.atomctl', '+wsr.scompare1', '+s32c1i', '+memw',
         release_sync ? ['+s32ri', '+l32ai'] : ['-s32ri', '-l32ai'],
         cached ? ['+dhwb', '+dhi'] : ['-dhwb', '-dhi']],
  timeout: deadline)
test('whole-cache', find_program('trace.sh'),
  args: [qemu.full_path(), calls, cached ? ['+diwb', '+dii'] : ['-diwb', '-dii']],
  timeout: deadline)

header = meson.project_source_root() / 'include/xmp/xmp.h'
compiler = [cpp.cmd_array(), '-ffreestanding',
            '-I' + meson.project_source_root() / 'include',
            '-I' + meson.project_build_root() / 'include']
test('symbols', find_program('symbols.sh'),
  args: [libxmp, header, find_program('nm').full_path(), find_program('size').full_path(), compiler])
if get_option('optimization') == 's'
  test('size', find_program('size.sh'),
    args: [libxmp, find_program('nm').full_path(), find_program('size').full_path(), compiler])
endif
test('alias', find_program('alias.sh'), args: [libxmp, compiler])
test('refusals', find_program('refusals.sh'), args: [meson.project_source_root() / 'lib', compiler])
