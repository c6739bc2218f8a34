firmware_sources = files(
  'api.cpp', 'cache.cpp', 'port.cpp', 'queue.cpp', 'rwlock.cpp', 'semaphore.cpp')

firmware_args = ['-ffreestanding', '-fno-exceptions', '-fno-rtti', '-ffunction-sections']
# The backend orders its own accesses; GCC would add a MEMW to each volatile one.
firmware_args += cpp.get_supported_arguments('-mno-serialize-volatile')

libxmp = static_library('libxmp', firmware_sources,
  cpp_args: firmware_args,
  dependencies: internal_dep,
  pic: false,
  install: true)

libxmp_dep = declare_dependency(link_with: libxmp, include_directories: public_include)
meson.override_dependency('liblibxmp', libxmp_dep)
