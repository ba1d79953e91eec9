nearfs_test(base SOURCES base_test.cc LIBRARIES nearfs_sim_disk)
