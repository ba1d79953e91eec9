cmake_minimum_required(VERSION 3.25)
project(nearfs VERSION 0.1.0 LANGUAGES C CXX)

option(NEARFS_TESTS "Build the tests and benchmarks" ON)
option(NEARFS_WERROR "Treat warnings as errors" OFF)
set(NEARFS_SANITIZE "" CACHE STRING "Value for -fsanitize, such as address,undefined")

include(cmake/Toolchain.cmake)
include(cmake/Dependencies.cmake)
include(cmake/Parts.cmake)

# From the bottom layer up.
foreach(part base ssd model store origin cache fuse rpc cli)
  add_subdirectory(src/${part})
endforeach()
add_subdirectory(packaging)

if(NEARFS_TESTS)
  enable_testing()
  add_subdirectory(tests)
  add_subdirectory(tools/benchmark)
endif()
