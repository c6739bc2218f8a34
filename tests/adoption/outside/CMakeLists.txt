cmake_minimum_required(VERSION 3.16)
project(outside C)

find_package(liblibxmp 1.0 REQUIRED)

add_executable(app app.c)
target_link_libraries(app PRIVATE xmp::xmp)
add_executable(app_static app.c)
target_link_libraries(app_static PRIVATE xmp::static)
