nearfs_proto(wire)
nearfs_proto(report)
nearfs_part(model
  SOURCES acl.cc attributes.cc dialect.cc lock_set.cc protocol.cc restrictions.cc xattrs.cc
  PUBLIC nearfs_base nearfs_wire_proto nearfs_report_proto)
target_compile_definitions(nearfs_model PRIVATE NEARFS_VERSION="${PROJECT_VERSION}")
