# tools/fuzz builds and runs these. In any other build they are only there for tools/lint.
function(nearfs_fuzzer name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES")
  add_executable(fuzz_${name} EXCLUDE_FROM_ALL ${name}_fuzzer.cc ${arg_SOURCES})
  target_include_directories(fuzz_${name} PRIVATE ${PROJECT_SOURCE_DIR}/src
                             ${PROJECT_SOURCE_DIR}/tests)
  target_compile_options(fuzz_${name} PRIVATE ${NEARFS_WARNINGS})
  target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
  target_link_libraries(fuzz_${name} PRIVATE ${arg_LIBRARIES})
endfunction()

# The last two take single files, as their parts would take minutes more to build.
set(src ${PROJECT_SOURCE_DIR}/src)
nearfs_fuzzer(requests SOURCES ../engines/origin_rig.cc LIBRARIES nearfs_origin)
nearfs_fuzzer(records SOURCES ${src}/store/extent.cc ${src}/store/frame.cc ${src}/store/records.cc
              LIBRARIES nearfs_base nearfs_store_proto)
nearfs_fuzzer(tokens SOURCES ${src}/rpc/crypto.cc ${src}/rpc/token.cc
              LIBRARIES nearfs_base OpenSSL::Crypto)
