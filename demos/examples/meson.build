examples = {}
foreach source : ['boost_interop.cpp', 'two_mutexes.cpp', 'worker_pool.cpp']
  name = source.split('.')[0]
  examples += {name: executable(name, source,
    dependencies: [libxmp_dep, system_deps, name == 'boost_interop' ? boost_dep : []],
    override_options: ['cpp_std=c++17'])}
endforeach
