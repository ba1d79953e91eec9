nearfs_test(cli
  SOURCES folders_test.cc report_test.cc
  LIBRARIES nearfs_cli)
