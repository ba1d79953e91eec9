nearfs_test(ssd SOURCES drive_test.cc ftl_test.cc replay_test.cc timing_test.cc LIBRARIES nearfs_ssd)
