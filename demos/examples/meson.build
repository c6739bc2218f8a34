examples = []
foreach source : ['barrier.cpp', 'boost_interop.cpp', 'condition.cpp', 'frames.cpp', 'mutex.c',
                  'recursive_mutex.cpp', 'semaphore.cpp', 'session_cache.cpp', 'shared_mutex.cpp',
                  'two_mutexes.cpp', 'worker_pool.cpp']
  name = source.split('.')[0]
  # With no suffix, a program would hide the standard header of the same name.
  examples += executable(name + '_example', source,
    dependencies: [libxmp_dep, system_deps, name == 'boost_interop' ? boost_dep : []],
    override_options: ['cpp_std=c++17'])
endforeach

if with_checker
  executable('check_example', 'check_example.c', dependencies: libxmp_check_dep)
  check_driver = executable('check_driver', 'check_driver.c',
    dependencies: [libxmp_check_dep, dependency('threads')])
  check_ring = executable('check_ring', 'check_ring.c', dependencies: libxmp_check_dep)
endif
