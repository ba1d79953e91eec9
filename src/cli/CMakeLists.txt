nearfs_part(cli
  SOURCES admin_client.cc backlog.cc check_command.cc command.cc config_file.cc confirm.cc
          daemon_folder.cc drain.cc enrol.cc export_mark.cc flush_command.cc log.cc metrics.cc
          metrics_server.cc mode.cc mode_command.cc mount_admin.cc mount_command.cc mount_daemon.cc
          mount_helpers.cc mount_options.cc mount_table.cc mountpoint.cc origin_admin.cc
          origin_command.cc origin_daemon.cc output.cc peer_command.cc places.cc process.cc
          progress_bar.cc readers.cc reports.cc salvage_command.cc selection.cc site.cc spelling.cc
          ssd_command.cc ssd_report.cc status_command.cc tenure.cc text_file.cc units.cc
          unmount_command.cc warm_command.cc xld_command.cc
  PUBLIC nearfs_rpc
  PRIVATE nearfs_cache nearfs_fuse nearfs_origin nearfs_ssd nearfs_store CLI11::CLI11
          nlohmann_json::nlohmann_json PkgConfig::prometheus tomlplusplus::tomlplusplus)
# Nothing here is on the data path, and optimizing it would add minutes to a build.
target_compile_options(nearfs_cli PRIVATE -Og)

add_executable(nearfs main.cc)
target_include_directories(nearfs PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_compile_options(nearfs PRIVATE ${NEARFS_WARNINGS})
target_link_libraries(nearfs PRIVATE nearfs_cli)
set_target_properties(nearfs PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
install(TARGETS nearfs)
