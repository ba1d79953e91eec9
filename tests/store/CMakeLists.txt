# A simulated disk for any test that runs a store or a Database: #include "store/sim_disk.h".
add_library(nearfs_sim_disk STATIC sim_disk.cc sim_files.cc sim_volume.cc)
target_include_directories(nearfs_sim_disk PUBLIC ${PROJECT_SOURCE_DIR}/tests)
target_compile_options(nearfs_sim_disk PRIVATE ${NEARFS_WARNINGS})
target_link_libraries(nearfs_sim_disk PUBLIC nearfs_store PRIVATE RocksDB::rocksdb-shared)

nearfs_test(store_crash SOURCES crash_test.cc file_driver.cc file_model.cc LIBRARIES nearfs_sim_disk)
# The model's loops over every byte need vectorising.
target_compile_options(store_crash_test PRIVATE -O3)

nearfs_test(store SOURCES calls_test.cc recovery_test.cc space_test.cc store_fixture.cc
            LIBRARIES nearfs_sim_disk)

find_package(benchmark CONFIG REQUIRED)
add_executable(store_benchmark store_benchmark.cc)
target_include_directories(store_benchmark PRIVATE ${PROJECT_SOURCE_DIR}/tests)
target_compile_options(store_benchmark PRIVATE ${NEARFS_WARNINGS})
target_link_libraries(store_benchmark PRIVATE nearfs_store benchmark::benchmark_main)
