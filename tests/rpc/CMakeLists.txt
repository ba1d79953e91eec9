nearfs_test(rpc
  SOURCES admin_test.cc bundle_test.cc join_test.cc link_test.cc
  LIBRARIES nearfs_rpc)
