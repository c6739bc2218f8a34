# The CMake package. Meson's own module for this would make CMake a need of every build.
foreach name : ['liblibxmpConfig.cmake', 'liblibxmpConfigVersion.cmake']
  configure_file(
    input: name + '.in',
    output: name,
    configuration: {
      'version': meson.project_version(),
      'major': version[0],
      'pointer_size': cpp.sizeof('void*'),
      'libdir': get_option('prefix') / get_option('libdir'),
      'includedir': get_option('prefix') / get_option('includedir'),
    },
    format: 'cmake@',
    install_dir: get_option('libdir') / 'cmake' / 'liblibxmp')
endforeach
