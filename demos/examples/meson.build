examples = {}
foreach source : ['boost_interop.cpp', 'consumer.cpp', 'producer.c', 'two_mutexes.cpp']
  name = source.split('.')[0]
  examples += {name: executable(name, source,
    dependencies: [libxmp_dep, system_deps, name == 'boost_interop' ? boost_dep : []],
    override_options: ['cpp_std=c++17'])}
endforeach
