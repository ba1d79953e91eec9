# The real store on the flash model. cores.cc stands in for these symbols: std::mutex, and the wait
# and notifications of std::condition_variable.
add_library(nearfs_machine STATIC cores.cc experiments.cc machine.cc)
target_include_directories(nearfs_machine PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_compile_options(nearfs_machine PRIVATE ${NEARFS_WARNINGS} -O1)
target_link_libraries(nearfs_machine PUBLIC nearfs_sim_disk nearfs_ssd)
foreach(symbol pthread_mutex_lock pthread_mutex_unlock
        _ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE
        _ZNSt18condition_variable10notify_oneEv _ZNSt18condition_variable10notify_allEv)
  target_link_options(nearfs_machine INTERFACE LINKER:--wrap=${symbol})
endforeach()

add_executable(store_on_flash store_on_flash.cc)
target_compile_options(store_on_flash PRIVATE ${NEARFS_WARNINGS} -O1)
target_link_libraries(store_on_flash PRIVATE nearfs_machine)

nearfs_test(ssd
  SOURCES disk_trace_test.cc drive_test.cc ftl_test.cc machine_test.cc replay_test.cc timing_test.cc
  LIBRARIES nearfs_machine)
