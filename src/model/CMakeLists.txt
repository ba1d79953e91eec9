nearfs_proto(wire)
nearfs_proto(report)
nearfs_part(model
  SOURCES attributes.cc lock_set.cc protocol.cc
  PUBLIC nearfs_base nearfs_wire_proto nearfs_report_proto)
