version = meson.project_version().split('.')
config_h = configure_file(
  input: 'config.h.in',
  output: 'config.h',
  configuration: {
    'major': version[0],
    'minor': version[1],
    'patch': version[2],
    'cache_line': get_option('cache_line'),
    'firmware': firmware.to_int(),
  })

cpp_headers = ['arena.hpp', 'barrier.hpp', 'byte_queue.hpp', 'condition.hpp', 'error.hpp',
               'guarded.hpp', 'map.hpp', 'mutex.hpp', 'queue.hpp', 'queue_base.hpp',
               'recursive_mutex.hpp', 'segment.hpp', 'semaphore.hpp', 'shared_guarded.hpp',
               'shared_mutex.hpp', 'timeout.hpp', 'transactional.hpp', 'watch.hpp', 'xmp.hpp']
if not wheel
  install_headers('xmp.h', config_h, firmware ? [] : cpp_headers + ['check.h', 'inline.h', 'vendor_cache.h'],
    subdir: 'xmp')
endif
