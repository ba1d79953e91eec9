add_executable(wanlink wanlink.cc)
target_compile_options(wanlink PRIVATE ${NEARFS_WARNINGS})
set_target_properties(wanlink PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
