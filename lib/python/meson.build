python = import('python').find_installation(required: wheel)
python_dep = python.found() ? python.dependency(required: wheel, include_type: 'system') : python
if not python_dep.found()
  subdir_done()
endif

extension_sources = files('barrier.cpp', 'locks.cpp', 'map.cpp', 'module.cpp', 'queue.cpp',
                          'segment.cpp', 'watch.cpp')
if not wheel
  # So that the lint knows how to compile them. The tests build the package as a user does.
  static_library('python', extension_sources,
    include_directories: public_include, dependencies: python_dep, build_by_default: false)
  subdir_done()
endif

# The library is linked in and hidden, so the package needs no installed copy and disturbs none.
python.extension_module('_native', extension_sources,
  link_whole: static_library('libxmp', library_sources,
    dependencies: [internal_dep, boost_dep, system_deps],
    gnu_symbol_visibility: 'inlineshidden',
    override_options: ['unity=on', 'unity_size=26']),  # reading the headers takes half the time
  dependencies: [python_dep, internal_dep, system_deps],
  link_args: ['-Wl,--version-script=' + meson.current_source_dir() / 'exports.map'],
  link_depends: 'exports.map',
  subdir: 'xmp',
  install: true)

python.install_sources(
  'xmp/__init__.py', 'xmp/_barrier.py', 'xmp/_conditions.py', 'xmp/_dict.py', 'xmp/_errors.py',
  'xmp/_homes.py', 'xmp/_locks.py', 'xmp/_loops.py', 'xmp/_native.pyi', 'xmp/_queue.py',
  'xmp/_segment.py', 'xmp/_spill.py', 'xmp/py.typed',
  pure: false,
  subdir: 'xmp')
