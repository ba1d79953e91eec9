nearfs_part(fuse
  SOURCES answers.cc device_loop.cc elastic_pool.cc file_handlers.cc init_patch.cc invalidator.cc
          listers.cc mount.cc name_handlers.cc process.cc requests.cc size_raiser.cc sub_leases.cc
          truncations.cc xattr_handlers.cc
  PUBLIC nearfs_cache
  PRIVATE PkgConfig::fuse3)
