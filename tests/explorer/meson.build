# The shortest lines let the most words go stale apart, so the model always uses them.
explorer_dep = declare_dependency(
  compile_args: ['-DXMP_LINE_BYTES=16',
                 '-DXMP_CORE_DIRECTORY="@0@"'.format(meson.project_source_root() / 'lib/core')],
  dependencies: [internal_dep.partial_dependency(includes: true),
                 dependency('boost', modules: ['context'], include_type: 'system'),
                 dependency('threads')])

# Stacks are copied as bytes, which sanitizers forbid.
unsanitized = ['b_sanitize=none']
optimized = unsanitized + ['optimization=2', 'debug=false']
quick_to_compile = unsanitized + ['optimization=0', 'debug=false']

explorer = static_library('explorer',
  'machine.cpp', 'memory_system.cpp', 'program.cpp', 'search.cpp',
  dependencies: explorer_dep, override_options: optimized, pic: false)
explorer_reports = static_library('explorer_reports',
  'mutant.cpp', 'token.cpp', 'trace.cpp', 'verifier.cpp',
  dependencies: explorer_dep, override_options: quick_to_compile, pic: false)
explorer_scenarios = static_library('explorer_scenarios',
  'barrier_scenarios.cpp', 'condition_scenarios.cpp', 'mutex_scenarios.cpp',
  'queue_scenarios.cpp', 'rwlock_scenarios.cpp', 'semaphore_scenarios.cpp',
  dependencies: explorer_dep, override_options: optimized, pic: false)

explorer_parts = [explorer_scenarios, explorer, explorer_reports]

executable('xmp_verify', 'main.cpp',
  link_with: explorer_parts,
  dependencies: [explorer_dep, dependency('CLI11', include_type: 'system')],
  override_options: quick_to_compile)

test('explorer',
  executable('explorer_tests', 'self_test.cpp', '../support/main.cpp',
    link_with: explorer_parts,
    dependencies: [explorer_dep, doctest_dep], override_options: quick_to_compile),
  suite: 'explorer', timeout: 120)
