nearfs_test(cli
  SOURCES config_test.cc folders_test.cc report_test.cc
  LIBRARIES nearfs_cli)
