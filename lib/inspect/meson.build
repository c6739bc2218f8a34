inspect_dep = declare_dependency(
  link_with: static_library('inspect', 'inspect.cpp', 'waits.cpp',
    dependencies: libxmp_internals_dep),
  include_directories: [public_include, include_directories('..')])
