project('outside', 'c')

executable('app', 'app.c', dependencies: dependency('liblibxmp', version: '>= 1.0'))
executable('app_static', 'app.c', dependencies: dependency('liblibxmp', static: true))
