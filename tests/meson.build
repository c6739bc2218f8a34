subdir('xtensa')
