set(NEARFS_GENERATED ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${NEARFS_GENERATED})

# nearfs_part(NAME SOURCES ... [PUBLIC libraries...] [PRIVATE libraries...])
# The static library nearfs_NAME. A part's private headers are included as "NAME/file.h".
function(nearfs_part name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;PUBLIC;PRIVATE")
  add_library(nearfs_${name} STATIC ${arg_SOURCES})
  target_include_directories(nearfs_${name} PUBLIC ${PROJECT_SOURCE_DIR}/include
                             PRIVATE ${PROJECT_SOURCE_DIR}/src)
  target_compile_options(nearfs_${name} PRIVATE ${NEARFS_WARNINGS})
  target_link_libraries(nearfs_${name} PUBLIC ${arg_PUBLIC} PRIVATE ${arg_PRIVATE})
endfunction()

# nearfs_proto(NAME [GRPC] [IMPORTS names...])
# The library nearfs_NAME_proto from proto/nearfs/NAME.proto, included as "nearfs/NAME.pb.h".
function(nearfs_proto name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "GRPC" "" "IMPORTS")
  set(source ${PROJECT_SOURCE_DIR}/proto/nearfs/${name}.proto)
  set(stem ${NEARFS_GENERATED}/nearfs/${name})
  set(outputs ${stem}.pb.cc ${stem}.pb.h)
  set(flags --cpp_out=${NEARFS_GENERATED})
  set(libraries protobuf::libprotobuf)
  if(arg_GRPC)
    list(APPEND outputs ${stem}.grpc.pb.cc ${stem}.grpc.pb.h)
    list(APPEND flags --grpc_out=${NEARFS_GENERATED}
         --plugin=protoc-gen-grpc=$<TARGET_FILE:gRPC::grpc_cpp_plugin>)
    list(APPEND libraries gRPC::grpc++)
  endif()
  set(inputs ${source})
  foreach(import ${arg_IMPORTS})
    list(APPEND libraries nearfs_${import}_proto)
    list(APPEND inputs ${PROJECT_SOURCE_DIR}/proto/nearfs/${import}.proto)
  endforeach()
  add_custom_command(OUTPUT ${outputs} DEPENDS ${inputs}
                     COMMAND protobuf::protoc -I${PROJECT_SOURCE_DIR}/proto ${flags} ${source})
  add_library(nearfs_${name}_proto STATIC ${outputs})
  target_include_directories(nearfs_${name}_proto SYSTEM PUBLIC ${NEARFS_GENERATED})
  target_link_libraries(nearfs_${name}_proto PUBLIC ${libraries})
  set_target_properties(nearfs_${name}_proto PROPERTIES UNITY_BUILD OFF)
endfunction()

# nearfs_test(NAME SOURCES ... LIBRARIES ...)
# The GoogleTest program NAME_test, which may include private headers and those under tests/.
function(nearfs_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES")
  add_executable(${name}_test ${arg_SOURCES})
  target_include_directories(${name}_test PRIVATE ${PROJECT_SOURCE_DIR}/src
                             ${PROJECT_SOURCE_DIR}/tests)
  target_compile_options(${name}_test PRIVATE ${NEARFS_WARNINGS} -O1)
  target_link_libraries(${name}_test PRIVATE ${arg_LIBRARIES} GTest::gmock GTest::gtest_main)
  add_test(NAME ${name} COMMAND ${name}_test)
  set_tests_properties(${name} PROPERTIES TIMEOUT 900)
endfunction()
